"""The time and memory that the greatest value of a solver's table takes, by its rows and its format.

python scripts/figures/bench_tables.py
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

NAMES = ["element", "point", "sxx", "syy", "szz", "sxy", "sxz", "syz"]
PEAK = 987.5
ROUNDS = 2
TITLE = " stresses (elem, integ.pnt.,sxx,syy,szz,sxy,sxz,syz) for set EALL and time  0.1000000E+01\n"
# The header, the format of a row, and the entry of [outputs].
CASES = {
    "CalculiX .dat": (TITLE, "%10d%4d" + "%14.6E" * 6, {"after": "stresses", "column": 3}),
    "touching columns": (TITLE, "%10d%4d" + "%12.5E" * 6, {"after": "stresses", "columns": NAMES, "each": "sxx"}),
    "CSV": (",".join(NAMES), "%d,%d" + ",%.17g" * 6, {"column": "sxx", "where": "point >= 0"}),
    "CSV with labels": (",".join(NAMES), "e%d,%d" + ",%.17g" * 6, {"column": "sxx"}),
}
# A process of its own, so that the peak is that of one design.
MEASURE = """
import json, re, sys, time
import torchsaea as ts
entry = json.loads(sys.argv[1]) | {"file": "table.txt", "take": "max"}
problem = ts.Command(["ln", "-s", sys.argv[2] + "/table.txt"], variables={"t": ts.Real(0, 1)}, objectives=["peak"],
                     outputs={"peak": entry}, folder=sys.argv[2])
started = time.process_time()
peak = problem.evaluate([[0.5]]).item()
print(peak, time.process_time() - started, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write_table(folder: Path, count: int, header: str, row: str) -> None:
    table = np.random.default_rng(0).normal(0, 100, (count, len(NAMES)))
    table[:, :2] = np.column_stack(np.divmod(np.arange(count), 8))
    table[count // 3, 2] = PEAK
    np.savetxt(folder / "table.txt", table, fmt=row, header=header, comments="")


def measured(folder: Path, entry: object) -> tuple[float, float]:
    """CPU seconds and megabytes."""
    said = subprocess.check_output([sys.executable, "-c", MEASURE, json.dumps(entry), str(folder)])
    peak, seconds, kilobytes = map(float, said.split())
    assert peak == PEAK
    return seconds, kilobytes / 1000


def main() -> None:
    print("| Format | CPU s, 100,000 rows | 1,000,000 rows | Ratio | Peak MB |\n|---|---|---|---|---|")
    for name, (header, row, entry) in CASES.items():
        with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
            small, large = Path(first), Path(second)
            write_table(small, 100_000, header, row)
            write_table(large, 1_000_000, header, row)
            # In turns, so that both sizes meet the same changes in the machine's speed.
            runs = np.array([[measured(folder, entry) for folder in (small, large)] for _ in range(ROUNDS)])
        short, long = runs[:, :, 0].mean(0)
        print(f"| {name} | {short:.2f} | {long:.2f} | {long / short:.1f} | {runs[:, :, 1].max():.0f} |", flush=True)


if __name__ == "__main__":
    main()
