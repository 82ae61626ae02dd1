"""ASF/DE's time against the floor that its predictions set, and its peak memory above torch's.

The case is MaF1 with 7 objectives, 150 variables and 500 evaluations, on one thread. The floor is the
matrix product and the exponential of all its predictions, at the quickest of several block sizes.
"""

import resource
import statistics
import time
from collections.abc import Callable
from functools import partial

import torch

ROUNDS, BUDGET, N, T, D = 11, 500, 91, 10, 150


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def floor(block: int) -> float:
    rows, centres = torch.rand(block, D, dtype=torch.float64), -torch.rand(D, N, dtype=torch.float64) / D
    count = (BUDGET - N) * 21 * T / block
    return seconds(lambda: [(rows @ centres).exp_().shape for _ in range(round(count))]) * count / round(count)


def main() -> None:
    torch.set_num_threads(1)
    torch_alone = peak_megabytes()
    import torchsaea as ts

    run = partial(ts.minimize, ts.get_problem("maf1", 7, D), "asf-de", budget=BUDGET)
    for size in (1, N):
        run(batch_size=size)
    print(f"peak memory above torch's: {peak_megabytes() - torch_alone:.0f} MB")
    rounds = [
        (min(map(floor, (1024, 4096, 16384))), *(seconds(partial(run, seed=seed, batch_size=size)) for size in (1, N)))
        for seed in range(ROUNDS)
    ]
    print(f"floor: {statistics.median(one[0] for one in rounds):.3f} s")
    for column, size in ((1, 1), (2, N)):
        ratios = [one[column] / one[0] for one in rounds]
        print(
            f"batch size {size}: {statistics.median(one[column] for one in rounds):.3f} s, "
            f"{statistics.median(ratios):.2f} times the floor ({min(ratios):.2f} to {max(ratios):.2f})"
        )


if __name__ == "__main__":
    main()
