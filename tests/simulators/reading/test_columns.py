import pytest

import torchsaea as ts

POLAR = """
       XFOIL         Version 6.99

 1 1 Reynolds number fixed          Mach number fixed
 Mach =   0.000     Re =     1.000 e 6     Ncrit =   9.000  9.000

   alpha    CL        CD       CDp
  ------ -------- --------- ---------
   1.574   0.4000   0.00559   0.00072
   4.000   0.7146   0.00693   0.00101
   9.234   1.2000   0.01436   0.00429
"""
DAT = """
 displacements (vx,vy,vz) for set NALL and time  0.5000000E+00

         1  0.000000E+00  9.000000E+01  0.000000E+00

 displacements (vx,vy,vz) for set NALL and time  0.1000000E+01

         1  0.000000E+00  0.000000E+00  0.000000E+00
         2  3.000000E+00 -4.000000E+00 -1.200000E+01
         3  1.000000E+00  2.000000E+00  2.000000E+00

 forces (fx,fy,fz) for set NALL and time  0.1000000E+01

         1  5.000000E+02  5.000000E+02  5.000000E+02

     E I G E N V A L U E   O U T P U T

 MODE NO    EIGENVALUE                       FREQUENCY
                                     REAL PART            IMAGINARY PART
                           (RAD/TIME)      (CYCLES/TIME     (RAD/TIME)

      1   0.1240035E+05   0.1113569E+03   0.1772299E+02   0.0000000E+00
      2   0.4697274E+05   0.2167320E+03   0.3449396E+02   0.0000000E+00
TOTAL     0.5937309E+05   0.3280889E+03   0.5221695E+02   0.0000000E+00
"""
FRD = """ -4  STRESS      6    1
 -5  SXX         1    4    1    1
 -5  SYY         1    4    2    2
 -1         6-1.87499E+02-5.81919E+01
 -1         7 1.87490E+02 5.81919E+01
 -3
"""
PAGE = "Index   time   v(out)\n---------------------\n"
SLIP = {"after": "displacements", "columns": ["node", "ux", "uy", "uz"], "each": "sqrt(ux**2 + uy**2)"}
MAX = {"column": "b", "take": "max"}


@pytest.fixture
def value(read):
    def value(text, entry, file="job.dat", **options):
        return read("", ["y"], files={file: text}, y={"file": file, **entry}, **options)["y"]

    return value


@pytest.mark.parametrize(
    ("text", "entry", "expected"),
    [
        (POLAR, {"column": "CD", "where": "CL >= 0.5", "take": "min"}, 0.00693),
        (POLAR, {"column": "cd", "where": "0.5 <= CL <= 1"}, 0.00693),
        (POLAR, {"column": 3, "where": "alpha == 2 * t"}, 0.00693),
        (POLAR, {"each": "CL / CD", "take": "max"}, 0.7146 / 0.00693),
        (POLAR, {"column": 1, "take": "first"}, 1.574),
        (POLAR, {"column": "CDp", "after": "-----", "take": "last"}, 0.00429),
        (POLAR, {"column": "CDp", "after": "alpha", "take": "last"}, 0.00429),
        (DAT, {"after": "displacements", "column": 4, "take": "absmax"}, 12),
        (DAT, {"after": "displacements", "column": 3, "take": "mean"}, -2 / 3),
        (DAT, {"after": "displacements", "column": 2, "take": "sum"}, 4),
        (DAT, SLIP | {"take": "max"}, 5),
        (DAT, SLIP | {"where": "node == 3"}, 5**0.5),
        (DAT, {"after": "forces", "column": 2}, 500),
        (DAT, {"after": "E I G E N", "column": 4, "take": "max"}, 34.49396),
        ("1.0E+00-2.0E+00\n3.0D+00-4.0D+00\n", {"column": 2, "take": "min"}, -4),
        ("1 0.15-103-2.0E+00\n2 0.10-104 2.0E+00\n", {"column": 2, "take": "max"}, 0.15e-103),
        (f"{PAGE}0\t0.0\t9.0\t\n\f\n{PAGE}1\t0.1\t2.0\t\n", {"column": "v(out)", "take": "max"}, 9),
        ("# Time forces\n1 ((1 2 3) (4 5 6))\n", {"column": 5}, 4),
        ('a,"b",c\r\n"x, y",1.5,\r\nz,2.5,ok\r\n', MAX, 2.5),
        ("part,b\nweb,2\nrib,9\nweb,3\n", MAX | {"where": "part == 'web'"}, 3),
        ("part b\nweb 2\nrib 9\nlug 3\n\nTime 70 s\n", MAX | {"where": "part != 'rib' and (b < 3 or b > 50)"}, 2),
        ("part b\nweb 2\nTotal 9\n", MAX, 2),
        ("a,b,\n1,2,\n3,4,\n", MAX, 4),
        ("a,b\n1,7\n\n3,4", MAX, 7),
        ("a,b\n-,-\n1,2\n,\n3,4\n,\n", MAX, 4),
        ("a,b\n1,2\n3,4\nTotal,6\n", MAX, 4),
        ("| a | b |\n|---|---|\n| 1 | 2 |\n| 3 | 4 |\n", MAX, 4),
        ("a\tb\tc\n\t2\t9\n3\t4\t9\n", MAX, 4),
        ("part   b\nweb    2\nrib    4\n\nDone in 9\n", MAX, 4),
        ("Node no.   Max stress\n1  20\n2  30\n", {"column": "Max stress", "take": "max"}, 30),
        ("a b c\n1 2 nan\n3 4 *****\n", MAX, 4),
        ("a b\n1 nan\n3 4\n", MAX | {"where": "a > 1"}, 4),
        ("a b\n1 2\n3 4\n2 rows written\n", MAX, 4),
        ("t b\n1 2\n3 4\n", MAX | {"where": "t < 2"}, 2),
        ("step 1\na b\n1 9\n\nstep 2\na b\n1 4\n", {"column": "b", "take": "last"}, 4),
        ("a [s], b [kPa]\n1, 2500\n", {"column": "b", "unit": "MPa"}, 2.5),
        ("a (s)   b (kPa)\n1   2500\n", {"column": 2, "unit": "MPa"}, 2.5),
        ("a b\n[s] [kPa]\n1 2500\n", {"column": "b", "unit": "MPa"}, 2.5),
        ("a,b\ns,kPa\n1,2500\n", {"column": "b", "unit": "MPa"}, 2.5),
        ("a b\n1 2500\n", {"column": "b", "unit": "MPa"}, 2500),
        ("T = 37\nT = 333\nT = 37.5\n", {"pattern": r"T = (\S+)", "take": "max"}, 333),
        ("T = 37\nT = -333\nT = 3\n", {"pattern": r"T = (\S+)", "take": "first"}, 37),
        ("T = 900 K\nRun 2: T = 1 K\nT = 5 K\n", {"pattern": r"T = (\S+)", "after": "Run 2", "take": "sum"}, 6),
        ("y = 900 Hz\ny = 1.2 kHz\ny = 5 Hz\n", {"take": "max", "unit": "Hz"}, 1200),
        ("y = 9\nRun 2\ny = 1\ny = 5\n", {"after": "Run", "take": "max"}, 5),
    ],
)
def test_a_value_is_taken(value, text, entry, expected):
    assert value(text, entry) == pytest.approx(expected, rel=1e-15, abs=0)


def test_other_kinds_of_file(value):
    assert value(FRD, {"after": "STRESS", "column": 3, "take": "absmax"}, "job.frd") == 187.499
    assert value("part,mass\nweb,2\nrib,4\n", {"column": 2, "take": "sum"}, "out.csv") == 6
    assert value("a;b\n1;2,5\n3;-4,5e1\n", MAX, decimal=",") == 2.5
    assert value("a b\n1 2\n3 4\n", MAX, encoding="utf-16") == 4


@pytest.mark.parametrize(
    ("text", "entry", "line", "cause"),
    [
        (POLAR, {"column": "CM"}, 7, "Unknown column 'CM'.*alpha, CL"),
        (POLAR, {"column": "CD", "where": "CM < 0"}, 7, "Unknown column 'CM'"),
        (POLAR, {"column": 5}, 9, "no column 5"),
        (POLAR, {"column": "CD"}, 9, "3 rows.*take"),
        (POLAR, {"column": "CD", "where": "CL > 2"}, 9, "none of the table's rows"),
        (POLAR.partition("   1.574")[0], {"column": "CD"}, 7, "no rows"),
        (DAT, SLIP | {"columns": ["node", "ux", "uy"]}, 8, "4 columns, but columns names 3"),
        (DAT, {"after": "forces", "column": "fx"}, 14, "no header"),
        (DAT.replace("         1  5.0", "#"), {"after": "forces", "column": "fx", "columns": ["fx"]}, 22, "5 columns"),
        (" u for set NALL\n\n f for set NALL\n\n 1 2 3\n", {"after": "u ", "column": 2}, 1, "no rows"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", MAX, 3, "2 columns, where the table has 3"),
        ("a,b,c\n1,2,3\n4,5,6,7\n", MAX, 3, "4 columns"),
        ("a,b,c\nweb,2,3\nrib,5", MAX, 3, "2 columns"),
        ("a b\n1 2.5E+01\n3 4.5E", MAX, 3, "text in place"),
        ("a b\n1 2.5E+01\n3 4.5", MAX, 3, "stops within"),
        ("a b\n1 2.25\n2 3.75\n3 4.50\n4 9", MAX, 5, "stops within"),
        ("a b\n1 2\n3 NaN\n5 6\n", MAX, 3, "no finite number"),
        ("a b\n1 2\n3 ******\n", MAX, 3, "no finite number"),
        ("a,b\n1,2\n3,\n", MAX, 3, "no finite number"),
        ("a,b\n1,failed\n3,4\n", MAX, 2, "no finite number"),
        ('a,c,b\n1,"two\nlines",9\n2,x,4\n', MAX, 2, "first row"),
        ("a c b\nweb 9\nrib 1 4\n", MAX, 2, "first row"),
        ("a,b\nweb,failed\nrib,4\n", MAX, 2, "first row"),
        ("a b\n1 2\nnan 4\n", MAX | {"where": "a > 0"}, 3, "no finite number"),
        ("a b\n1 2\n3 inf\n", {"each": "1 / b", "take": "max"}, 3, "no finite number"),
        ("a b\n1 2\nWarning: slow\n3 9\n", MAX, 3, "interrupts"),
        ("a b\n1 2\nremeshing the whole part\n3 9\n", MAX, 3, "interrupts"),
        ("a b c\n1 2 3\nx 9 3\n1 2 3\n", MAX, 3, "text in place"),
        ("a b\n1 2\n...\n9 3\n", MAX, 3, "left out"),
        ("4.2980.0\n1.0 2.0\n", {"column": 2, "take": "max"}, 1, "run together"),
        ("a b b\n1 2 3\n", MAX, 2, "2 columns are called b"),
        ("4,2\n980,5\n", {"column": 1, "take": "max"}, 1, "decimal mark"),
        ("a;b\n1;2,5\n", MAX, 2, "decimal"),
        ("a b[kg]\n1 2\n", MAX | {"unit": "m"}, 1, "cannot be converted to 'm'"),
        ("a b[K]\n1 2\n", {"column": "b", "take": "sum", "unit": "degC"}, 1, "Convert it with each"),
        ("a b[Pa]\n1 2\n", {"each": "2 * b", "unit": "MPa"}, 1, "each works in Pa"),
        ("T = 3\nT = NaN\nT = 5\n", {"pattern": r"T = ([\d.]+)", "take": "max"}, 2, "no number"),
        ("T = 3 s\nT = 1 min\n", {"pattern": r"T = (\S+)", "take": "max"}, 2, "in min here"),
    ],
)
def test_a_bad_table_fails_the_design_with_its_file_and_line(value, text, entry, line, cause):
    with pytest.raises((ts.InputError, ts.EvaluationError), match=rf"job.dat, line {line}: .*{cause}"):
        value(text, entry)


def test_several_tables_need_after(value):
    with pytest.raises(ts.InputError, match=r"at line 4 and at line 8.*after"):
        value(DAT, {"column": 2, "take": "max"})


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"colum": 1}, "Did you mean 'column'"),
        ({"column": 0}, "counted from 1"),
        ({"column": True}, "counted from 1"),
        ({"column": 1, "take": "maximum"}, "absmax"),
        ({"column": 1, "each": "a"}, "either column or each"),
        ({"column": 1, "pattern": "(a)"}, "either column or pattern"),
        ({"where": "a > 1"}, "goes with a table"),
        ({"column": 1, "where": "a"}, "compares nothing"),
        ({"column": 1, "after": "("}, "not a regular expression"),
        ({"column": 3, "columns": ["a", "b"]}, "no column 3"),
        ({"each": "a + c", "columns": ["a", "b"]}, "Unknown column 'c'"),
        ({"each": "a", "columns": ["a", "a"]}, "name of its own"),
        ({"formula": "a", "take": "max"}, "A formula has no take"),
        ({"unit": " "}, "short text"),
    ],
)
def test_a_bad_key_is_refused_before_any_evaluation(entry, cause):
    with pytest.raises(ts.InputError, match=rf"outputs.y: .*{cause}"):
        ts.Command("{{python}}", variables={"t": ts.Real(0, 1)}, objectives=["y"], outputs={"y": entry})


def test_many_differing_matches_with_no_take_are_warned_of(value, recwarn):
    entry = {"pattern": r"^ +\d+ +(\S+)"}
    assert value(" 1 333\n 2 50\n 3 37\n", entry | {"take": "last"}) == value(" 1 37\n" * 3, entry) == 37
    assert not recwarn
    with pytest.warns(match="3 differing matches.*take"):
        assert value(" 1 333\n 2 50\n 3 37\n", entry) == 37


def test_no_match_is_lost_or_doubled_where_the_pieces_of_a_long_log_meet(value, small_pieces):
    for count in (100, 171, 1000):
        log = "".join(f"T =\n{k} {'x' * (k % 11)}\n".replace(" x", ", x") for k in range(count))
        assert value(log, {"pattern": r"T =\s+(\d+)", "take": "sum"}) == sum(range(count))
        with pytest.raises(ts.EvaluationError, match=f"line {2 * count + 1}:"):
            value(log + "T = nan\n", {"pattern": r"T =\s+(\w+)"})
