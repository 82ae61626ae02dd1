"""What a solver's case folder needs: patterns for files, the last rows, vectors, and the solver's own logs."""

import random
import statistics

import pytest

import torchsaea as ts
from torchsaea.simulators.reading.files import NoFile
from torchsaea.simulators.reading.outputs import Reader

FORCES = (
    "# Force             \n# CofR              : (0.0e+00 0.0e+00 0.0e+00)\n#\n"
    "# Time              \t(total_x total_y total_z)\t(pressure_x pressure_y pressure_z)\n"
    "1                   \t(1.5e+00 -2.0e+00 0.0e+00)\t(1.0e+00 -1.0e+00 7.0e+00)\n"
    "2                   \t(2.5e+00 -4.0e+00 0.0e+00)\t(2.0e+00 -3.0e+00 8.0e+00)\n"
)
DRAG = {"file": "forces/*/force*.dat", "column": "total_x", "take": "last"}


def reader(outputs, **options):
    problem = ts.Problem(None, variables={"t": ts.Real(0, 1)}, objectives=["gain"])
    return Reader(problem, None, outputs, [], ".", **options)


@pytest.mark.parametrize("text", [FORCES, FORCES.replace("\t", " ")])
@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ({}, 2.5),
        ({"column": "pressure_z"}, 8),
        ({"column": "total_y", "where": "Time < 2"}, -2),
        ({"column": 3}, -4),
        ({"column": "Time"}, 2),
        ({"file": "**/force.dat"}, 2.5),
    ],
)
def test_the_components_of_a_vector_are_columns(read, text, entry, expected):
    assert read("", files={"forces/0/force.dat": text}, gain=DRAG | entry) == {"gain": expected}


def test_a_pattern_must_match_exactly_one_file(read):
    with pytest.raises(NoFile, match=r"wrote no forces/\*/force\*.dat"):
        read("", gain=DRAG)
    with pytest.raises(ts.InputError, match=r"matches 2 files, forces/0/force.dat and forces/0/force_0.dat"):
        read("", files={"forces/0/force.dat": FORCES, "forces/0/force_0.dat": FORCES}, gain=DRAG)


def test_a_name_that_looks_like_a_pattern_is_still_a_name(read):
    assert read("", files={"out[1].txt": "85", "out1.txt": "3"}, gain={"file": "out[1].txt"}) == {"gain": 85}


@pytest.mark.parametrize("pattern", ["../*/out", "*/../../out", "/tmp/*", "a**/out", "forces/**", "", 3])
def test_a_bad_pattern_is_refused_before_any_run(pattern):
    with pytest.raises(ts.InputError, match="file"):
        reader({"gain": {"file": pattern}})
    with pytest.raises(ts.InputError, match="logs"):
        reader({}, logs=[pattern])


def test_the_files_that_are_read_are_listed_and_no_link_leads_out(tmp_path):
    folder = tmp_path / "design"
    for name in ["other/force.dat", "design/forces/0/force.dat", "design/log.a", "design/mesh", "design/stdout.txt"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(FORCES)
    (folder / "forces/out").symlink_to(tmp_path / "other")
    (folder / "forces/latest").symlink_to("0")
    (folder / "log.out").symlink_to(tmp_path / "other/force.dat")
    (folder / "log.loop").symlink_to("log.loop")
    found = reader({"gain": DRAG}, logs="log.*")
    assert found.files_in(folder) == ["stdout.txt", "log.a", "forces/0/force.dat"]
    assert found.read(folder, {}) == {"gain": 2.5}


@pytest.mark.parametrize("entry", [{"column": "gain"}, {"pattern": r"gain = (\S+)"}, {}])
def test_the_tail_is_the_last_values(read, small_pieces, entry):
    rng = random.Random(0)
    values = [1e6 + rng.random() for _ in range(40)]
    lines = [f"1 {value}" if "column" in entry else f"gain = {value}" for value in ["nan", *values]]
    text = "\n".join(["n gain", *lines, ""])
    truths = {"mean": statistics.mean, "sd": statistics.stdev, "min": min, "first": lambda kept: kept[0]}
    for take, truth in truths.items():
        for tail in (2, 9, 40):
            found = read(text, gain=entry | {"take": take, "tail": tail})["gain"]
            assert found == pytest.approx(truth(values[-tail:]), rel=1e-13)
    with pytest.raises(ts.EvaluationError, match="line 2"):
        read(text, gain=entry | {"take": "sd", "tail": 41})


def test_the_tail_is_of_the_chosen_rows_and_may_be_short(read):
    entry = {"column": "b", "where": "a > 0", "take": "sum", "tail": 2}
    assert read("a b\n1 1\n1 2\n1 4\n0 8\n", gain=entry) == {"gain": 6}
    with pytest.warns(match="tail of 2, but stdout.txt has only 1"):
        assert read("a b\n1 4\n", gain=entry) == {"gain": 4}
    with pytest.raises(ts.EvaluationError, match=r"line 2: .*only one value"):
        read("a b\n1 4\n", gain=entry | {"take": "sd"})


@pytest.mark.parametrize("entry", [{"tail": 0}, {"tail": 2.0}, {"tail": True}, {"tail": 5}, {"tail": 1, "take": "sd"}])
def test_a_bad_tail_is_refused(entry):
    with pytest.raises(ts.InputError, match="tail"):
        reader({"gain": {"column": 1, **entry}})


def test_the_solver_s_own_logs_decide_whether_it_succeeded(read):
    files = {"log.mesh": "Mesh OK\n", "log.solve": "converged in 80 iterations\n"}
    settings = {"logs": ["log.*"], "succeed_on": ["Mesh OK", "converged in"], "fail_on": "FATAL"}
    assert read("gain = 85", files=files, **settings) == {"gain": 85}
    with pytest.raises(ts.EvaluationError, match=r"'converged in', which matches nothing in .*log.solve"):
        read("no result", files={"log.solve": "End\n"}, **settings)
    with pytest.raises(ts.EvaluationError, match=r"log.mesh shows a failure"):
        read("gain = 85", files=files | {"log.mesh": "Mesh OK\nFATAL\n"}, **settings)


def test_a_log_that_is_not_there_does_not_pass_in_silence(read):
    with pytest.warns(match=r"logs has 'lgo.\*', which matches no file"):
        read("gain = 85", logs="lgo.*", fail_on="FATAL")
    with pytest.raises(NoFile, match=r"There is no lgo.\*"):
        read("gain = 85", logs="lgo.*", succeed_on="converged")


def test_only_settings_that_are_used_are_described():
    assert reader({"gain": {"unit": "dB"}}).describe() == ["stdout.txt", {"gain": {"unit": "dB"}}, [], "."]
    assert reader({}, logs="log", succeed_on="ok").describe()[4:] == [{"logs": ["log"]}, {"succeed_on": ["ok"]}]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_reading_again_applies_succeed_on_but_spares_a_design_whose_log_is_gone(tmp_path):
    def command(**options):
        script = "open('log', 'w').write('converged' * ({{id}} != 1)); print('gain = 85')"
        return ts.Command(["{{python}}", "-Sc", script], variables={"t": ts.Real(0, 1)}, objectives=["gain"], **options)

    ts.minimize(command(), "random", budget=3, path=tmp_path)
    (tmp_path / "designs/00002/log").unlink()
    result = ts.minimize(command(logs="log", succeed_on="converged"), "random", budget=3, path=tmp_path, reread=True)
    assert [bool(error) for error in result.history.errors] == [False, True, False]
