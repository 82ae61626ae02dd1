"""Compare the baselines' results with the published means, and their times with ASF/DE's.

    for file in scripts/experiments/baselines-*.toml; do torchsaea bench $file --jobs 1; done
    python scripts/figures/check_baselines.py runs/baselines-*

It prints Markdown tables, and exits with 1 if a figure is outside its limit.
"""

import argparse
from collections.abc import Iterable
from pathlib import Path
from statistics import geometric_mean

import pandas as pd

from torchsaea.experiments.published import published_means

CASE = ["algorithm", "problem", "n_obj", "n_var", "budget"]
# SaMaO is a reconstruction, so doing better than the published means is no fault.
IGD_LIMITS, SAMAO_LIMITS = (0.7, 1.3), (0.0, 1.3)
TIME_LIMIT, SLOW_TIME_LIMIT, SLOW = 150, 1500, ("moead-ego", "parego", "edn-armoea")


def show(header: list[str], rows: Iterable[Iterable[object]]) -> None:
    for row in header, ["---"] * len(header), *rows:
        print("|", " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row), "|")
    print()


def check_quality(results: pd.DataFrame) -> bool:
    published = published_means().pivot_table("mean", CASE, "metric").add_prefix("published_")
    means = results.groupby(CASE, sort=False).agg(igd=("igd", "mean"), hv=("hv", "mean"), seeds=("seed", "size"))
    means = means.join(published).dropna(subset="published_igd").reset_index()
    means["ratio"] = (means["igd"] / means["published_igd"]).round(2)

    rows = []
    for name, cases in means.groupby("algorithm", sort=False):
        low, high = SAMAO_LIMITS if name == "samao" else IGD_LIMITS
        mean = geometric_mean(cases["igd"] / cases["published_igd"])
        each = "; ".join(f"{c.problem} ({c.n_obj}, {c.n_var}) {c.ratio:.2f}" for c in cases.itertuples())
        rows.append([f"`{name}`", f"{mean:.2f}", "yes" if low <= mean <= high else "no", cases["seeds"].min(), each])
    show(["Algorithm", "Geometric mean", "Within limits", "Seeds", "Problem (M, D) and ratio"], rows)

    samao = means.loc[means["algorithm"] == "samao", ["problem", "igd", "published_igd", "hv", "published_hv"]]
    if len(samao):
        show(["SaMaO on", "IGD", "Published", "Hypervolume", "Published"], samao.itertuples(index=False))
    return all(row[2] == "yes" for row in rows)


def check_time(results: pd.DataFrame) -> bool:
    seconds = results.groupby("algorithm", sort=False)["cpu_seconds"].mean()
    rows = [
        (
            f"`{name}`",
            round(time, 2),
            round(time / seconds["asf-de"], 1),
            SLOW_TIME_LIMIT if name in SLOW else TIME_LIMIT,
        )
        for name, time in seconds.items()
    ]
    show(["Algorithm", "CPU seconds", "Times ASF/DE", "Limit"], rows)
    return all(ratio <= limit for *_, ratio, limit in rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, help="results; one with asf-de in it is the timing")
    tables = [pd.read_csv(folder / "results.csv") for folder in parser.parse_args().folders]
    quality = [table for table in tables if "asf-de" not in set(table["algorithm"])]
    passed = [check_quality(pd.concat(quality))] if quality else []
    passed += [check_time(table) for table in tables if "asf-de" in set(table["algorithm"])]
    return int(not all(passed))


if __name__ == "__main__":
    raise SystemExit(main())
