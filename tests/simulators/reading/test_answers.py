"""The reader that needs no set-up."""

import pytest

import torchsaea as ts

NAMES = ["mass", "stress"]


@pytest.mark.parametrize(
    "text",
    [
        "stress,mass\n980,4.2",
        "Stress [MPa]; Mass (kg)\n980; 4.2\n",
        "# stress mass\n980 4.2",
        "stress   mass\n------ ------\n   980    4.2\n",
        "stress mass\nMPa kg\n980 4.2",
        "stress\tmass\r\n1\t2\r\n980\t4.2\r\n",
        "   stress  mass\n0     980   4.2\n",
        "mass,stress\n4.2,980",
        "weight,sigma\n4.2,980",
        "mass_kg stress_MPa\n4.2 980",
        "computing mass\n4.2 980",
        "mass = 4.2\nstress = 980\nNA",
        '{"mass": 4.2, "stress": 980}\nstress = 0.98 GPa',
        "computing stress and mass\n4.2 980",
        "Results (mass, stress):\n4.2, 980",
        "[1] 4.2\n[1] 980",
        "[0] 4.2 980",
        "[4.2] [980.]",
        "[[4.2], [980]]",
        "1.0,5.5\n4.2,980",
        "1 2\n3 4\n5 6\n4.2 980",
        "stress =\n\n   980\n\nmass =\n\n    4.2000\n\n",
        '{"mass": 4.2, "stress": 980}\nmass = 4\nstress: 9.8e2 MPa\n12.5',
        '{"mass": 4.2, "stress": 980}\nmass: ok',
        'mass = 1\nstress = 2\n{"mass": 4.2, "stress": 980}',
    ],
)
def test_an_answer_is_read_as_it_is_meant(read, text):
    assert read(text, NAMES) == {"mass": 4.2, "stress": 980}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("stress,weight\n980,4.2", "does not fit the order"),
        ("stress_MPa,mass_kg\n980,4.2", "does not fit the order"),
        ("Results (stress, mass):\n980 4.2", "does not fit the order"),
        ("   1.0e+03 *\n\n    0.0042    0.9800\n", "scaled"),
        ("   1.0e+03 *\n\n    0.0042\n    0.9800\n", "scaled"),
        ("4,2\n980,5", "comma"),
        ("4.2\n1,980.5", "comma"),
        ("1 4.2\n2 980", "numbered"),
        ('{"mass": 1, "stress": 2}\nmass = 4.2\nstress = 980', "later printed"),
        ('{"mass": 4.2, "stress": 980}\nstress = NaN', "later printed"),
        ("4.2 980 7", "has 3 values, but needs 2"),
    ],
)
def test_an_answer_that_is_in_doubt_is_refused_with_its_line(read, text, cause):
    with pytest.raises(ts.InputError, match=rf"stdout.txt, line \d: .*{cause}"):
        read(text, NAMES)


def test_other_numbers_after_json_are_warned_of(read):
    with pytest.warns(match="JSON .* is taken as the answer"):
        assert read('{"mass": 4.2, "stress": 980}\nTimes\n1.2 0.3', NAMES) == {"mass": 4.2, "stress": 980}


def test_whole_numbers_may_have_a_comma_between_them(read):
    assert read("4,980", NAMES) == read("stress,mass\n1,2\n980,4", NAMES) == {"mass": 4, "stress": 980}


def test_a_value_below_another_name_is_no_answer(read):
    assert read("$mass\n[1] 4.2\n\n$time\n[1] 12\n\n", ["mass"])["mass"] == 4.2
    assert read("mass =\n\n    4.2000\n\ntime =\n\n    12\n", ["mass"])["mass"] == 4.2
    assert read("ans =\n\n    4.2000\n", ["mass"]) == {"mass": 4.2}


def test_a_header_serves_a_listed_output_too(read):
    entry = {"file": "out.csv", "unit": "kg"}
    assert read("", ["mass"], files={"out.csv": "mass [g],cost\n500,3\n"}, mass=entry) == {"mass": 0.5, "cost": 3}
    with pytest.raises(ts.InputError, match=r"heads 2 rows.*take"):
        read("", ["mass"], files={"out.csv": "mass,cost\n1,2\n500,3\n"}, mass=entry)


def test_recording_can_be_turned_off(tmp_path):
    script = "print('mass = 1'); print('nodes: 53'); print('area = 2')"
    parts = {"variables": {"t": ts.Real(0, 1)}, "objectives": ["mass"], "outputs": {"area": {}}, "folder": tmp_path}
    assert ts.Command(["{{python}}", "-Sc", script], **parts).call([0.5]).keys() == {"mass", "nodes", "area"}
    assert ts.Command(["{{python}}", "-Sc", script], record=False, **parts).call([0.5]).keys() == {"mass", "area"}
