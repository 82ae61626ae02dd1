"""The grid runner's gain from a second core, and its memory as runs finish."""

import tempfile
import time
import tracemalloc

from torchsaea import experiments

GRID = {"algorithms": "aof-de", "problems": "maf1", "n_var": 50, "budget": 500, "seeds": 80}


def seconds(grid: dict[str, object], jobs: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        experiments.run(grid, folder, jobs=jobs)
        return time.perf_counter() - started


def main() -> None:
    one, two = seconds(GRID, 1), seconds(GRID, 2)
    print(f"{GRID['seeds']} runs: {one:.1f} s on one core, {two:.1f} s on two, {one / two:.2f} times as fast")
    for cases in (5, 50):
        tracemalloc.start()
        seconds(
            {
                "algorithms": "random",
                "problems": "dtlz2",
                "n_obj": 2,
                "n_var": list(range(2, 2 + cases)),
                "budget": 21,
                "seeds": 20,
            },
            2,
        )
        print(f"{20 * cases} runs: the runner allocated at most {tracemalloc.get_traced_memory()[1] / 2**20:.2f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    main()
