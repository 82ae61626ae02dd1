import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from torchsaea.common import limits
from torchsaea.problems.variables.space import Space
from torchsaea.study.problem_file import read_config

ALLOYS = {
    "al": {"E": 70e3, "rho": 2.7, "card": "AL6061"},
    "ti": {"E": 114e3, "rho": 4.5, "card": "TI64"},
    "steel": {"E": 210e3, "rho": 7.85, "card": "S355"},
}
CSV = "name,E,rho,card\nal,70000,2.7,AL6061\nti,114000,4.5,TI64\nsteel,210000,7.85,S355\n"


def problem_of(choice, **more):
    return ts.Problem(None, variables={"alloy": choice, "t": ts.Real(1, 2)}, objectives=["y"], **more)


def points(table):
    space = Space({"option": ts.Choice(pd.DataFrame(table))})
    return space.encode(np.arange(len(table), dtype=float)[:, None])


@pytest.mark.parametrize(
    "text", [CSV, "Alloys\n\n" + CSV.replace(",", ";").replace(".", ","), CSV.removeprefix("name")]
)
def test_a_dict_a_frame_and_a_file_give_the_same_choice(text, tmp_path):
    (path := tmp_path / "alloys.csv").write_text(text)
    assert ts.Choice(path) == ts.Choice(ALLOYS) == ts.Choice(pd.DataFrame.from_dict(ALLOYS, orient="index"))


def test_the_function_gets_the_name_and_templates_the_properties():
    space = problem_of(ts.Choice(ALLOYS)).space
    x = space.vector({"alloy": "ti", "t": 1.5})
    assert space.params(x) == {"alloy": "ti", "t": 1.5}
    assert space.named(x) == space.params(x) | {"alloy.E": 114000, "alloy.rho": 4.5, "alloy.card": "TI64"}


@pytest.mark.parametrize(
    "given", [{"a": 1, "b": 2}, {"a": {"f": len}, "b": {"f": [1]}}, {"a": {}, "b": {}}, {"a": {"x": 1}, "b": {"y": 2}}]
)
def test_a_dict_of_anything_else_gives_its_keys(given):
    assert ts.Choice(given) == ts.Choice(["a", "b"])


def test_constant_and_repeated_properties_are_dropped_whatever_their_units():
    a, b = np.random.default_rng(0).random((2, 30))
    U = points(np.column_stack([a, np.full(30, 7.0), 1e-12 * b, 3 - 2 * a]))
    np.testing.assert_allclose(U.T, [(one - one.min()) / np.ptp(one) for one in (a, b)], atol=1e-12)


def test_hundreds_of_properties_weigh_as_much_as_the_few_factors_behind_them():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(50, 3))
    U = points(factors @ rng.normal(size=(3, 400)) + 0.3 * rng.normal(size=(50, 400)))
    assert U.shape == (50, 3) and U.min() > -1e-9 and U.max() < 1 + 1e-9
    assert np.linalg.lstsq(np.c_[U, np.ones(50)], factors, rcond=None)[1].sum() < 0.01 * np.square(factors).sum()


def test_options_with_equal_properties_are_all_proposed():
    twins = ts.Choice({name: {"size": size} for name, size in zip("abcde", [1, 1, 1, 2, 3], strict=True)})
    result = ts.minimize(
        ts.Problem(lambda d: ord(d["x"]), variables={"x": twins}, objectives=["y"]), "random", budget=5
    )
    assert sorted(result.to_dataframe().x) == list("abcde")


def test_the_search_learns_from_properties():
    table = pd.DataFrame(np.random.default_rng(0).random((2000, 2)), columns=["a", "b"])
    distance = np.hypot(table.a - 0.3, table.b - 0.6)
    variables = {"part": ts.Choice(table), "t": ts.Real(0, 1)}
    problem = ts.Problem(lambda d: distance[d["part"]] ** 2 + 0.1 * d["t"], variables=variables, objectives=["y"])
    assert distance[ts.minimize(problem, budget=25).X[0, 0]] < distance.quantile(0.02)


def test_a_rule_may_name_a_property():
    trials = ts.Study(problem_of(ts.Choice(ALLOYS), require=["alloy.rho * t <= 6"]), "random").ask(30)
    assert {one.params["alloy"] for one in trials} == {"al", "ti"}
    assert all(ALLOYS[one.params["alloy"]]["rho"] * one.params["t"] <= 6 for one in trials)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (ALLOYS | {"mg": {"E": 45e3, "card": "AZ31"}}, "'mg' has no finite rho"),
        (ALLOYS | {"mg": {"E": 45e3, "rho": "1,7"}}, "'mg' has '1,7' for rho"),
        (pd.DataFrame({"a": [1, np.inf]}, ["x", "y"]), "'y' has no finite a"),
        (pd.DataFrame({"a": [1, 2]}, ["x", "x"]), "'x' is there twice"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "2 have the name 'a'"),
        (pd.DataFrame({"a": np.arange(limits.CANDIDATES + 1)}), "options.*100,000"),
        (pd.DataFrame({"a": np.ones(limits.CHOICES + 1)}), "no number that tells them apart"),
    ],
)
def test_bad_properties_are_refused(given, message):
    with pytest.raises(ts.InputError, match=message):
        problem_of(ts.Choice(given))


def test_a_run_folder_needs_no_outside_file(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).random((1500, 2)), [f"m{row}" for row in range(1500)], ["a", "b"])
    table.to_csv(tmp_path / "parts.csv")
    (file := tmp_path / "p.toml").write_text('[variables]\npart = { options = "parts.csv" }\n[objectives]\ny = "min"')
    ts.Study(read_config(file).problem(), "random", path=tmp_path / "run").close()
    (tmp_path / "parts.csv").unlink()
    assert ts.load(tmp_path / "run").problem.variables["part"] == ts.Choice(table)


def test_properties_may_be_added_to_a_run_but_changing_them_is_a_revision(tmp_path):
    with ts.Study(problem_of(ts.Choice(list(ALLOYS))), "random", path=tmp_path) as study:
        study.tell(study.ask()[0], 1)
    ts.Study(problem_of(ts.Choice(ALLOYS)), "random", path=tmp_path).close()
    with pytest.raises(ts.InputError, match="alloy has other properties"):
        ts.Study(problem_of(ts.Choice(ALLOYS | {"al": ALLOYS["ti"]})), "random", path=tmp_path)


def test_a_file_that_is_probably_meant_otherwise_gets_a_word(tmp_path):
    def read(text):
        (tmp_path / "options.csv").write_text(text)
        return ts.Choice(tmp_path / "options.csv")

    with pytest.raises(ts.InputError, match=r"Row 5 .* is a summary \(Total\)"):
        read(CSV + "Total,394000,15.05,\n")
    with pytest.warns(UserWarning, match="price is text, such as '4.5 EUR'"):
        read("name,price\nal,4.5 EUR\nti,30 EUR")
    with pytest.warns(UserWarning, match="To use name, put that first"):
        assert read("size,name\n6,M6\n8.5,M8").options == (6, 8.5)
    assert read("code,size\n007,1\n12,2").options == ("007", "12")


@pytest.mark.parametrize("suppliers", [["Acme", "Bolt", "Crux"], ["Acme", "Acme", "Bolt"]])
@pytest.mark.parametrize("options", [["al", "ti", "steel"], [6061, 5, 355]])
def test_a_column_with_the_variables_name_holds_the_options(suppliers, options, tmp_path):
    frame = pd.DataFrame({"supplier": suppliers, "rho": [2.7, 4.5, 7.85], "Alloy": options})
    frame.to_csv(tmp_path / "stock.csv", index=False)
    (file := tmp_path / "p.toml").write_text('variables.alloy.options = "stock.csv"\nobjectives.y = "min"')
    tables = [tmp_path / "stock.csv", frame, frame.set_index("supplier")]
    for problem in [read_config(file).problem(), *(problem_of(ts.Choice(table)) for table in tables)]:
        alloy = problem.variables["alloy"]
        assert list(alloy.options) == options
        assert alloy.properties.of(1) == {"supplier": suppliers[1], "rho": 4.5}


def test_a_column_with_the_variables_name_may_be_a_family_of_options():
    frame = pd.DataFrame({"alloy": ["al", "al", "ti"], "rho": [2.7, 2.8, 4.5]}, ["6061", "7075", "64"])
    with pytest.warns(UserWarning, match="alloy of the DataFrame has gaps or repeats"):
        assert problem_of(ts.Choice(frame)).variables["alloy"].options == ("6061", "7075", "64")


def test_a_first_row_that_may_be_an_option_is_refused(tmp_path):
    (path := tmp_path / "alloys.csv").write_text(CSV.partition("\n")[2])
    with pytest.raises(ts.InputError, match="may be its header, or the option 'al'"):
        ts.Choice(path)
    path.write_text(",400,500\nred,0.1,0.9\nblue,0.8,0.2\n")
    assert ts.Choice(path).options == ("red", "blue")


@pytest.mark.filterwarnings("error")
def test_the_largest_properties_have_points():
    assert points(pd.DataFrame({"p": [1.7e308, -1.7e308, 0]})).ravel().tolist() == [1, 0, 0.5]


def test_a_first_column_of_numbers_is_a_property_if_another_has_the_options(tmp_path):
    (path := tmp_path / "alloys.csv").write_text("rho,alloy\n2.7,al\n4.5,ti\n")
    with pytest.warns(UserWarning, match="give the variable that name"):
        choice = ts.Choice(path)
    assert problem_of(choice).variables["alloy"] == ts.Choice({"al": {"rho": 2.7}, "ti": {"rho": 4.5}})
