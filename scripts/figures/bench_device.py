"""Time the optimisers on a device beside the CPU: python scripts/figures/bench_device.py cuda"""

import sys
import time
from itertools import product

import torchsaea as ts

CASES = [("asf-de", 1, 500), ("asf-de", 91, 500), ("asf-de:population=1000", 1000, 3000), ("auto", 10, 500)]


def main(device: str) -> None:
    problem = ts.get_problem("maf1", 7, 150)
    print("| Algorithm | Batch | Budget | Device | dtype | Seconds | IGD |\n" + "|---" * 7 + "|")
    for (spec, batch, budget), where, dtype in product(CASES, dict.fromkeys(["cpu", device]), ["float64", "float32"]):
        ts.minimize(problem, "asf-de", budget=100, device=where, dtype=dtype)  # loads the device's kernels
        started = time.perf_counter()
        result = ts.minimize(problem, spec, budget=budget, batch_size=batch, device=where, dtype=dtype)
        seconds, igd = time.perf_counter() - started, ts.igd(result.F, problem.pareto_front())
        print(f"| `{spec}` | {batch} | {budget} | {where} | {dtype} | {seconds:.2f} | {igd:.3g} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "cuda")
