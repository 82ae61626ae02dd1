"""What real programs print in their default formats is read rightly, or refused."""

import re
from pathlib import Path

import pytest

import torchsaea as ts

SAMPLES = Path(__file__).parents[2] / "samples/printed"
CASES = {
    f"{sample.stem} {name.strip()}": text
    for sample in sorted(SAMPLES.glob("*.txt"))
    for name, text in re.findall(r"(?s)#### (.*?)\n(.*?)(?=####|\Z)", sample.read_text())
}
REFUSED = {
    *("r column", "r rbind", "r str", "r wrapped", "r write.csv2"),
    *("r table: write.csv2", "r table: NA", "r table: max.print"),
    *("octave cell", "octave wrapped", "octave scaled", "octave scaled column", "octave rat", "octave table: scaled"),
    *("fortran touching E", "fortran touching F", "fortran stars"),
    *("fortran table: touching digits", "fortran table: stars"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_default_format_is_read_rightly_or_refused(read, case):
    def results():
        if "table:" not in case:
            return read(CASES[case], ["mass", "stress"])
        column = "stress" if case.startswith("r ") else 2
        return read(CASES[case], ["stress"], stress={"column": column, "take": "max"}) | {"mass": 4.2}

    if case in REFUSED:
        with pytest.raises((ts.InputError, ts.EvaluationError)):
            results()
    else:
        assert results() == pytest.approx({"mass": 4.2, "stress": 980}, rel=1e-7)


def test_decimal_commas_from_r_are_read_once_they_are_declared(read):
    table = {"stress": {"column": "stress", "take": "min"}}
    assert read(CASES["r table: write.csv2"], ["stress"], decimal=",", **table) == {"stress": -3e-4}
