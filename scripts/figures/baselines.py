"""The baselines' mean IGD over the published means, from the experiments scripts/experiments/baselines-*.toml.

Usage: python scripts/figures/baselines.py FOLDER ...
"""

import sys

import pandas as pd
from scipy.stats import gmean
from summarise import means, published, show

from torchsaea import experiments

# A ratio in this range counts as reproduced.
LOW = 0.7
HIGH = 1.3


def describe(ratios: pd.Series) -> dict[str, object]:
    """One algorithm's row, from its ratio on each case."""
    outside = ratios[~ratios.between(LOW, HIGH)].reset_index(name="ratio")
    cases = [f"{case.problem} ({case.n_obj}, {case.n_var}): {case.ratio:.2f}" for case in outside.itertuples()]
    return {"Cases": len(ratios), "Ratio": f"{gmean(ratios):.2f}", "Outside the range": "; ".join(cases)}


def main(folders: list[str]) -> None:
    rows = {}
    for folder in folders:
        results = experiments.load(folder).results
        ours = means(results)
        theirs = published(results.budget[0]).reindex(ours.index)
        for algorithm in ours:
            rows[f"`{algorithm}`"] = describe(ours[algorithm] / theirs[algorithm])
    show(pd.DataFrame(rows).T.rename_axis("Algorithm"))


if __name__ == "__main__":
    main(sys.argv[1:])
