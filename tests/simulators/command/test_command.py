import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

import torchsaea as ts
from tests.fakes import all_end, lines_of
from torchsaea.simulators import processes
from torchsaea.simulators.command.command import Command
from torchsaea.simulators.command.templates import fill
from torchsaea.simulators.reading.answers import json_answer, plain_answer
from torchsaea.simulators.reading.logs import PIECE_BYTES, tail
from torchsaea.study.problem_file import read_config

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the simulators are shell scripts")

AWKWARD = "a b; $(touch made) 'q' {{t}} é"
X = np.array([1.5, 3, 1])


def find_answer(text, names):
    found = json_answer(text, names)
    answer = found[0] if found and found[0].values.keys() & names else plain_answer(text, names)
    return answer and (answer.values or answer.numbers)


@pytest.fixture
def command(tmp_path):
    def make(script="echo 1 2", *arguments, words=None, **options):
        (tmp_path / "sim.sh").write_text(script)
        return Command(
            ["sh", "sim.sh", *arguments] if words is None else words,
            variables={"t": ts.Real(0, 2), "n": ts.Integer(1, 4), "kind": ts.Choice(["plain", AWKWARD])},
            objectives=["mass", "cost"],
            **{"here": tmp_path, "folder": tmp_path / "designs"} | options,
        )

    return make


def test_the_design_arrives_as_json_and_as_untouched_arguments(command, tmp_path):
    problem = command('cat > stdin; printf "%s\\n" "$@" > words; echo log >&2; echo 1 2', "{{kind}}", "-n={{n}}")
    assert problem.call(X, 7) == {"mass": 1, "cost": 2}
    folder = tmp_path / "designs/00007"
    for name in ("design.json", "stdin"):
        assert json.loads((folder / name).read_text()) == {"t": 1.5, "n": 3, "kind": AWKWARD}
    assert lines_of(folder / "words") == [AWKWARD, "-n=3"]
    assert (lines_of(folder / "stdout.txt"), lines_of(folder / "stderr.txt")) == (["1 2"], ["log"])
    assert not list(tmp_path.rglob("made"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_template_keeps_all_but_its_placeholders(command, tmp_path, encoding):
    (tmp_path / "deck").write_bytes("$ 20°C {a {b}} {{1, 2}}\r\n{{ t :8.3f}}|{{n}}|{{id}}".encode(encoding))
    command(templates={"in/deck.inp": "deck"}).call(X, 0)
    filled = (tmp_path / "designs/00000/in/deck.inp").read_bytes()
    assert filled == "$ 20°C {a {b}} {{1, 2}}\r\n   1.500|3|0".encode(encoding)


def test_values_keep_every_digit_and_json_spelling():
    assert fill("{{a}} {{b}} {{c}}", {"a": 0.1 + 0.2, "b": True, "c": None}) == "0.30000000000000004 true null"


def test_a_retry_neither_reads_nor_destroys_the_earlier_answer(command, tmp_path):
    command("echo 1 2 > out", answer="out").call(X, 0)
    with pytest.raises(ts.EvaluationError, match=r"wrote no out.*00000-2"):
        command("true", answer="out").call(X, 0)
    assert lines_of(tmp_path / "designs/00000/out") == ["1 2"]


def test_designs_are_kept_in_the_run_folder_by_default(command, tmp_path):
    result = ts.minimize(command("echo {} ; echo $1 2", "{{t}}", folder=None), "random", budget=2, path=tmp_path)
    np.testing.assert_array_equal(result.history.F[:, 0], result.history.X[:, 0])
    assert sorted(path.name for path in (tmp_path / "designs").iterdir()) == ["00000", "00001"]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo 1 2; echo no licence >&2; exit 3", r"exited with code 3 \(no licence\)\. See .*00000"),
        ("kill -SEGV $$", "killed by SIGSEGV"),
        ("echo 1 2; echo diverged", r"neither JSON nor numbers \(diverged\)"),
        ("""echo '{"error": "bad mesh"}'""", "reported an error: bad mesh"),
    ],
)
def test_failures_say_why_and_where(command, script, message):
    with pytest.raises(ts.EvaluationError, match=message):
        command(script).call(X, 0)


def test_an_answer_of_the_wrong_form_stops_a_new_run(command):
    with pytest.raises(ts.InputError, match=r"lacks cost.*00000"):
        ts.minimize(command("""echo '{"mass": 1, "Cost": 2}'"""), "random", budget=5)


@pytest.mark.parametrize(
    ("unconverged", "outputs"),
    [
        ("echo mass = 1; echo End", {"cost": {"pattern": r"cost = (\S+)"}}),
        ("echo mass = 1; echo End", {"cost": {"take": "last"}}),
        ("echo mass = 1; echo Did not converge", {}),
    ],
)
def test_first_designs_that_do_not_converge_are_ordinary_failures(command, unconverged, outputs):
    script = f"if [ $1 -lt 4 ]; then {unconverged}; else echo mass = 1; echo cost = 2; fi"
    with pytest.warns(UserWarning, match="3 designs lack a result"):
        result = ts.minimize(command(script, "{{id}}", outputs=outputs), "random", budget=6)
    assert sorted(result.to_dataframe().query("status == 'failed'")["id"]) == [0, 1, 2, 3]
    assert result.history.ok.sum() == 2


def test_a_pattern_that_never_matches_stops_the_run(command, tmp_path):
    problem = command("echo mass = 1", outputs={"cost": {"pattern": r"costs (\S+)"}})
    with pytest.warns(UserWarning, match="lack a result"), pytest.raises(ts.InputError, match="matches nothing"):
        ts.minimize(problem, "random", budget=100)
    assert len(list((tmp_path / "designs").glob("0*"))) == 20


def test_pwd_is_the_folder_of_the_design(command, tmp_path):
    # A shell would put PWD right by itself.
    with pytest.raises(ts.EvaluationError):
        command(words=["printenv", "PWD"]).call(X, 0)
    assert lines_of(tmp_path / "designs/00000/stdout.txt") == [str(tmp_path / "designs/00000")]


def test_a_time_out_ends_children_and_orphans(command, tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "GRACE_SECONDS", 0.1)
    script = "(sleep 600 & echo $! >> pids); (trap '' TERM; sleep 600) & echo $! $$ >> pids; wait"
    with pytest.raises(ts.EvaluationError, match=r"timed out after 0\.5 s"):
        ts.minimize(command(script), "random", budget=1, timeout=0.5)
    assert all_end((tmp_path / "designs/00000/pids").read_text().split())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"words": ["no-such-solver"]}, "neither on the PATH"),
        ({"words": ["./sim.sh"]}, "not executable"),
        ({"words": ["sh", "smi.sh"]}, "smi.sh does not exist"),
        ({"words": "sh sim.sh > out"}, "without a shell"),
        ({"words": "sh 'sim.sh"}, "closing quotation"),
        ({"words": []}, "a program and its arguments"),
        ({"words": ["sh", 3]}, "list of words"),
        ({"words": ["sh", "{{knid}}"]}, "Did you mean 'kind'"),
        ({"words": ["sh", "{{kind:.2f}}"]}, "does not suit kind"),
        ({"script": "{{tt}}", "templates": {"in": "sim.sh"}}, "template of in: Unknown placeholder 'tt'"),
        ({"templates": {"in": "absent"}}, "Cannot read .*absent"),
        ({"templates": {"../in": "sim.sh"}}, "within the design's folder"),
        ({"templates": {"out": "sim.sh"}, "answer": "out"}, "another use"),
        ({"answer": "/tmp/out"}, "within the design's folder"),
        ({"timeout": -1}, "timeout"),
    ],
)
def test_mistakes_are_refused_before_any_evaluation(command, options, cause):
    with pytest.raises(ts.InputError, match=cause):
        command(**options)


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        ("1 2", [1, 2]),
        ("step 1\n9 9\n1.5D+01,\t-2e-1\r\n\n", [15, -0.2]),
        ("results\n1\n2\n", [1, 2]),
        ("[\n  1,\n  2\n]", [1, 2]),
        ("1;inf", [1, np.inf]),
        ("7\n1\n2", [7, 1, 2]),
        ('{"a": 0}\n{\n"a": 1,\n"log":\n {"a": 5}\n}\n{"time": 3}\ndone', {"a": 1, "log": {"a": 5}}),
        ('{"settings": 1}\n1 2', [1, 2]),
        ('{"a": 0, "b": 0}\n{"a": 1, "b":', None),
        ("1 ******", None),
        ("", None),
    ],
)
def test_the_answer_is_found_among_the_log(text, answer):
    assert find_answer(text, ["a", "b"]) == answer


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "cp1252"])
def test_a_long_log_is_read_from_its_end(tmp_path, encoding):
    Path(tmp_path / "log").write_text("é 12345\n" * (PIECE_BYTES // 7) + "1 2\n", encoding=encoding)
    assert find_answer(tail(tmp_path / "log"), ["a", "b"]) == [1, 2]


def test_ctrl_c_at_the_moment_of_starting_ends_the_program(tmp_path, monkeypatch):
    start, started = processes.start_apart, []

    def interrupted(*arguments, **settings):
        started.append(start(*arguments, **settings))
        signal.raise_signal(signal.SIGINT)
        return started[0]

    monkeypatch.setattr("torchsaea.simulators.command.steps.start_apart", interrupted)
    problem = Command(["sleep", "60"], variables={"t": ts.Real(0, 1)}, objectives=["f"], folder=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        problem.evaluate([[0.5]])
    assert started[0].returncode == -signal.SIGTERM


def test_a_placeholder_with_one_brace_is_warned_of():
    with pytest.warns(UserWarning, match=r"\{t\} is left as it is.*\{\{t\}\}"):
        ts.Command(["{{python}}", "-c", "print({t})"], variables={"t": ts.Real(0, 1)}, objectives=["a"])


def test_a_template_can_be_the_standard_input(command, tmp_path):
    (tmp_path / "deck").write_text("mass = {{t}}\ncost = {{n}}\n")
    assert command("cat", stdin="deck").call(X, 0) == {"mass": 1.5, "cost": 3}
    assert json.loads((tmp_path / "designs/00000/design.json").read_text())["t"] == 1.5


def test_the_fingerprint_changes_with_its_part_but_not_with_the_folder(tmp_path):
    def fingerprint(folder, deck="t {{t}}\n", flag="-a", **options):
        here = tmp_path / folder
        here.mkdir(exist_ok=True)
        (here / "sim.sh").touch()
        (here / "deck").write_bytes(deck.encode())
        words = ["sh", here / "sim.sh", flag]
        parts = {"variables": {"t": ts.Real(0, 1)}, "objectives": ["f"], "templates": {"in": "deck"}, "here": here}
        return Command(words, **parts, **options).fingerprint()

    def changed(*arguments, **options):
        return [part for part, code in fingerprint(*arguments, **options).items() if code != first[part]]

    first = fingerprint("a")
    assert changed("b", "t {{t}}\r\n", timeout=5) == []
    assert changed("a", "t = {{t}}\n") == ["the template of in"]
    assert changed("a", flag="-b") == ["the command"]
    assert (
        changed("a", outputs={"f": {"formula": "2 * g"}})
        == changed("a", fail_on="diverged")
        == ["how its output is read"]
    )


def test_a_problem_file_reads_limits_and_records_and_warns_of_a_changed_template(tmp_path):
    (tmp_path / "deck").write_text("Peak stress is {{t}}00 MPa\nmass = 2,5\narea = 7\n")
    (tmp_path / "beam.toml").write_text(
        """require = ["stress <= 250"]
        variables.t = { type = "integer", low = 1, high = 3 }
        objectives.merit = "max"
        simulator = { command = "cat", stdin = "deck", decimal = ",", fail_on = "is 100" }
        [outputs]
        stress = { pattern = 'stress is (\\S+)' }
        merit = { formula = "t / mass" }"""
    )

    def run(budget):
        problem = read_config(tmp_path / "beam.toml").simulated_problem()
        return ts.minimize(problem, "random", budget=budget, path=tmp_path / "run")

    table = run(3).to_dataframe().sort_values("t")
    assert table[["merit", "stress", "mass", "area"]][1:].values.tolist() == [[0.8, 200, 2.5, 7], [1.2, 300, 2.5, 7]]
    assert table["feasible"].tolist() == [False, True, False] and "shows a failure" in table["error"].iloc[0]
    (tmp_path / "deck").write_text("changed")
    with pytest.warns(match="Changed since .*: the template of the standard input"):
        run(3)


@pytest.mark.parametrize("algorithm", ["random", "auto"])
def test_what_is_written_is_short_and_is_what_is_recorded(tmp_path, algorithm):
    variables = {"area": ts.Real(1e-5, np.pi * 3e-5), **{name: ts.Real(0, 1) for name in "abc"}}
    rules = ["a + b + c == 1", "area * a <= 2e-5"]
    words = ["echo", "{{area}} {{a}} {{b}} {{c}}"]
    problem = Command(words, variables=variables, objectives=dict.fromkeys("pqrs", "max"), require=rules)
    history = ts.minimize(problem, algorithm, budget=24, path=tmp_path).history
    np.testing.assert_array_equal(history.F, history.X)
    assert problem.allowed.hold(history.X).all() and history.X[:, 0].max() <= np.pi * 3e-5
    assert all(float(f"{value:.13g}") == value for value in history.X.ravel())


def test_a_number_that_is_too_long_for_a_solver_is_shortened():
    values = {"area": 6.960000000000001e-05, "n": 4.0}
    assert fill("{{area}} {{n:3d}}", values) == "6.96e-05   4"


def test_a_listed_name_is_never_a_slip(tmp_path):
    (tmp_path / "wing.toml").write_text(
        """require = ["cm_cruise >= -0.1"]
        fail_if = ["cl_cruise < 0"]
        variables.t = { low = 0, high = 1 }
        objectives.cd_cruise = "min"
        simulator.command = ["echo", "cd_cruise = 1, cm_cruise = 0, cl_cruise = 1"]
        outputs = { cm_cruise = {}, cl_cruise = {} }"""
    )
    ts.minimize(read_config(tmp_path / "wing.toml").simulated_problem(), "random", budget=1, path=tmp_path / "run")
    assert ts.load(tmp_path / "run").feasible
    with pytest.raises(ts.InputError, match="did you mean 'cd_cruise'"):
        Command("true", variables={"t": ts.Real(0, 1)}, objectives=["cd_cruise"], require=["cm_cruise >= 0"])
