import os

import numpy as np
import pytest

import torchsaea as ts

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the simulators are shell scripts")

X = np.array([1.5])
OWN = {"design.json", "ended.json", "stdout.txt", "stderr.txt"}


@pytest.fixture
def command(tmp_path):
    def make(script, keep=(), **options):
        (tmp_path / "sim.sh").write_text(f"mkdir -p mesh/deep 100; touch mesh/deep/points 100/U 100/p\n{script}")
        settings = {"here": tmp_path, "folder": tmp_path / "designs", "keep": keep} | options
        return ts.Command(["sh", "sim.sh", "{{t}}"], variables={"t": ts.Real(0, 2)}, objectives=["f"], **settings)

    return make


@pytest.fixture
def left(tmp_path):
    """The entries of the first design's folder, but for our own, which must all be there."""

    def names():
        folder = tmp_path / "designs/00000"
        found = {path.relative_to(folder).as_posix() for path in folder.rglob("*")}
        assert found >= OWN
        return sorted(found - OWN)

    return names


@pytest.mark.parametrize(
    ("keep", "expected"),
    [
        (None, ["100", "100/U", "100/p", "mesh", "mesh/deep", "mesh/deep/points"]),
        ([], []),
        ("mesh/", ["mesh", "mesh/deep", "mesh/deep/points"]),
        (["[0-9]*/U"], ["100", "100/U"]),
        (["**/p*"], ["100", "100/p", "mesh", "mesh/deep", "mesh/deep/points"]),
    ],
)
def test_only_what_is_named_stays(command, left, keep, expected):
    assert command("echo f = $1", keep).call(X, 0) == {"f": 1.5}
    assert left() == expected


def test_a_misspelt_entry_is_warned_of(command):
    with pytest.warns(UserWarning, match="keep has 'msh', which matches nothing"):
        command("echo f = $1", ["msh"]).call(X, 0)


def test_no_link_is_followed(command, left, tmp_path):
    outside = tmp_path / "outside"
    (outside / "deep").mkdir(parents=True)
    (outside / "deep/data").write_text("f = 3")
    (outside / "other").touch()
    links = (
        f"ln -s {outside} a; ln -s {outside}/other mesh/b; ln -s .. up; ln -s no c; ln -s d d; ln -s {outside}/deep e"
    )
    assert command(links, answer="e/data").call(X, 0) == {"f": 3}
    assert left() == ["e"]
    assert sorted(path.name for path in outside.rglob("*")) == ["data", "deep", "other"]


def test_the_designs_can_still_be_read_again(command, left, tmp_path):
    script = "echo done > log.a; printf 'f = 1\\ng = 2\\n' > 100/out; ln -s 100 latest; ln -s latest/out result.dat"
    options = {"logs": "log.*", "succeed_on": "done"}
    first = command(script, outputs={"f": {"file": "*.dat"}}, **options)
    ts.minimize(first, "random", budget=1, path=tmp_path / "run")
    assert left() == ["100", "100/out", "latest", "log.a", "result.dat"]
    second = command(script, outputs={"f": {"file": "*.dat", "pattern": r"g = (\S+)"}}, **options)
    with pytest.warns(UserWarning, match=r"Read 1 design again: 1 changed\.$"):
        result = ts.minimize(second, "random", budget=1, path=tmp_path / "run", reread=True)
    assert result.history.F.tolist() == [[2]]


@pytest.mark.parametrize(
    ("script", "options"),
    [
        ("echo f = 1; exit 1", {}),
        ("echo f = nan", {}),
        ("""echo '{"f": NaN}'""", {}),
        ("echo f = 1", {"succeed_on": "converged"}),
        ("echo f = 1e9", {"fail_if": ["f > 1000"]}),
    ],
)
def test_a_failure_keeps_all_its_files(command, left, tmp_path, script, options):
    problem = command(f"[ $1 = 1.0 ] && echo f = 1 converged && exit\n{script}", **options)
    result = ts.minimize(problem, "random", budget=2, start=[{"t": 1.5}, {"t": 1}])
    assert result.history.ok.tolist() == [False, True]
    assert len(left()) == 6
    assert not (tmp_path / "designs/00001/mesh").exists()
