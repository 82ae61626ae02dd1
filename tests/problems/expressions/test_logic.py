import itertools

import numpy as np
import pytest

import torchsaea as ts
from torchsaea.problems.expressions.logic import condition
from torchsaea.problems.variables.space import Space

VARIABLES = {
    "head": ts.Choice(["cone", "flat top", None, 3]),
    "tail": ts.Choice([3, "fin", "cone"]),
    "size": ts.Choice([0.1, 0.3, 5]),
    "hot": ts.Choice([True, False]),
    "n": ts.Integer(-1, 1),
    "alloy": ts.Choice({"al": {"rho": 2.7}, "ti": {"rho": 4.5}}),
}
MEANINGS = {
    "head == 'cone'": lambda d: d["head"] == "cone",
    '"flat top" != head': lambda d: d["head"] != "flat top",
    "head == cone": lambda d: d["head"] == "cone",
    "head == None or head == 3": lambda d: d["head"] in (None, 3),
    "head == tail": lambda d: d["head"] == d["tail"],
    "head != tail": lambda d: d["head"] != d["tail"],
    "size == 0.1 + 0.2": lambda d: d["size"] == 0.3,
    "hot": lambda d: d["hot"],
    "hot == false": lambda d: not d["hot"],
    "n != 0 and (hot or size > 1)": lambda d: d["n"] != 0 and (d["hot"] or d["size"] > 1),
    "n == -1 or hot and 0.2 < size < 1": lambda d: d["n"] == -1 or (d["hot"] and d["size"] == 0.3),
    "alloy.rho * size <= 1": lambda d: {"al": 2.7, "ti": 4.5}[d["alloy"]] * d["size"] <= 1,
    "count(n, hot, n - 1) == 2": lambda d: sum(one != 0 for one in (d["n"], d["hot"], d["n"] - 1)) == 2,
}


@pytest.mark.parametrize("text", MEANINGS)
def test_a_condition_means_what_python_would(text):
    space = Space(VARIABLES)
    X = np.vstack(list(space.designs()))
    holds = condition(text, VARIABLES).excess(space.numbers(X)) <= 0
    assert holds.tolist() == [bool(MEANINGS[text](space.params(x))) for x in X]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("head == 'cnoe'", "Did you mean 'cone'"),
        ("size == 2", "Unknown option of size '2'"),
        ("head >= 1", "not all numbers"),
        ("n == 'cone'", "is text"),
        ("head == ‘cone’", "straight quotation marks"),
        ("head == 'cone", "never closed"),
        ("alloy.roh <= 3", "Did you mean 'alloy.rho'"),
        ("head", "compares nothing"),
        ("hot and n", "compares nothing"),
        ("not hot", "there is no .not."),
        ("head in [3]", "there is no .in."),
        ("y != 3", "not a variable"),
        ("count() <= 1", "arguments"),
    ],
)
def test_a_bad_condition_is_refused(text, message):
    with pytest.raises(ts.InputError, match=message):
        ts.Problem(None, variables=VARIABLES, objectives=["y"], require=[text])


def test_a_rule_with_or_is_never_broken_and_both_of_its_sides_are_tried():
    variables = {"alloy": ts.Choice(["al", "ti", "mg"]), "t": ts.Real(0, 10)}
    problem = ts.Problem(None, variables=variables, objectives=["y"], require=["alloy != 'ti' or t <= 2"])
    designs = [trial.params for trial in ts.Study(problem, "random").ask(40)]
    assert 0 < max(one["t"] for one in designs if one["alloy"] == "ti") <= 2
    assert max(one["t"] for one in designs) > 8


def test_a_limit_with_or_needs_only_one_side():
    problem = ts.Problem(None, [(0, 9)], objectives=["a", "b"], require=["a <= 1 or b <= 1"])
    study = ts.Study(problem, "random")
    study.add(np.arange(4.0)[:, None], list(itertools.product([0, 2], repeat=2)))
    assert study.result().to_dataframe().feasible.tolist() == [True, True, True, False]
