"""The peak memory and time of one proposal of qnehvi: DTLZ2 with 4 objectives and 60 points.

BoTorch is given no C++ compiler and an empty build folder, unless --compiler is passed.
"""

import os
import resource
import sys
import tempfile
import time

import torchsaea as ts


def main() -> None:
    problem = ts.get_problem("dtlz2", 4, 6)
    with tempfile.TemporaryDirectory() as folder:
        if "--compiler" not in sys.argv:
            os.environ.update(TORCH_EXTENSIONS_DIR=folder, CXX="no-compiler")
        started = time.process_time()
        ts.minimize(problem, "qnehvi:initial=60", budget=61)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{megabytes:.0f} MB at the peak, {time.process_time() - started:.0f} CPU s")


if __name__ == "__main__":
    main()
