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


def main() -> None:
    print("| Format | Rows | File, MB | CPU, s | Peak memory, MB |\n|---|---|---|---|---|")
    for name, (header, row, entry) in CASES.items():
        for count in (100_000, 1_000_000):
            table = np.random.default_rng(0).normal(0, 100, (count, len(NAMES)))
            table[:, :2] = np.column_stack(np.divmod(np.arange(count), 8))
            table[count // 3, 2] = 987.5
            with tempfile.TemporaryDirectory() as folder:
                np.savetxt(path := Path(folder, "table.txt"), table, fmt=row, header=header, comments="")
                words = [sys.executable, "-c", MEASURE, json.dumps(entry), folder]
                runs = [list(map(float, subprocess.check_output(words).split())) for _ in range(3)]
                peak, seconds, kilobytes = np.median(runs, axis=0)
                assert peak == 987.5
                size = path.stat().st_size / 1e6
            print(f"| {name} | {count:,} | {size:.0f} | {seconds:.2f} | {kilobytes / 1000:.0f} |", flush=True)


if __name__ == "__main__":
    main()
