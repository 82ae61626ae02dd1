"""The sentences that name an experiment's best algorithm, and say how far the tests bear that out."""

from torchsaea.common.errors import plural
from torchsaea.experiments.rank_tests import BETTER, WORSE
from torchsaea.experiments.statistics import Comparison
from torchsaea.report.experiment.names import all_of, any_of, metrics_used
from torchsaea.report.experiment.shared_cases import in_cases


def verdict(comparison: Comparison) -> list[str]:
    """Who ranks best, and whom that algorithm beats in the tests. It is empty if there is nothing to rank."""
    if len(comparison.algorithms) < 2 or comparison.ranks.empty:
        return []
    ranks = comparison.mean_ranks
    best = ranks.index[ranks == ranks.min()].tolist()
    start = f"By {metrics_used(comparison.cells)}"
    cases = plural(len(comparison.ranks), "case")
    if len(best) == len(ranks):
        return [f"{start}, all the algorithms have the same mean rank over {cases}."]
    if len(best) > 1:
        return [f"{start}, {all_of(best)} share the best mean rank over {cases}, {ranks.min():.2f}."]

    (winner,) = best
    if len(comparison.ranks) == 1:
        return [
            f"{start}, {winner} is first in the one case that is ranked.",
            _test_within_the_case(comparison, winner),
        ]
    first = f"{start}, {winner} has the best mean rank over {cases}, {ranks.min():.2f}."
    return [first, _tests_across_cases(comparison, winner)]


def _tests_across_cases(comparison: Comparison, winner: str) -> str:
    beaten = set()
    for pair in comparison.pairs.itertuples():
        if pair.algorithm == winner and pair.mark == BETTER:
            beaten.add(pair.against)
        if pair.against == winner and pair.mark == WORSE:
            beaten.add(pair.algorithm)
    others = [name for name in comparison.algorithms if name != winner]
    return _outcome("By the signed-rank tests", others, beaten)


def _test_within_the_case(comparison: Comparison, winner: str) -> str:
    """With one case, the only tests are those against the baseline."""
    cells = in_cases(comparison.cells, comparison.ranks.index.to_frame(index=False))
    marks = dict(zip(cells["algorithm"], cells["mark"], strict=True))
    if winner == comparison.baseline:
        tested = [name for name in comparison.algorithms if name != winner]
        beaten = {name for name in tested if marks[name] == WORSE}
    else:
        tested = [comparison.baseline]
        beaten = set(tested) if marks[winner] == BETTER else set()
    return _outcome("By the rank-sum tests", tested, beaten)


def _outcome(by_which_tests: str, tested: list[str], beaten: set[str]) -> str:
    worse = [name for name in tested if name in beaten]
    others = [name for name in tested if name not in beaten]
    if not worse:
        return f"{by_which_tests}, it is not significantly better than {any_of(others)}."
    exceptions = f", but not than {any_of(others)}" if others else ""
    return f"{by_which_tests}, it is significantly better than {all_of(worse)}{exceptions}."
