"""What a run's result means, in a few plain sentences, each with its next step."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import moocore
import numpy as np

from torchsaea.errors import plural
from torchsaea.evidence.outliers import EARLY
from torchsaea.indicators import front_of
from torchsaea.problems.requirements import Comparison
from torchsaea.problems.variables import Choice
from torchsaea.results.failures import failure_regions, is_telling
from torchsaea.results.models import listed
from torchsaea.results.result import Result

MOST_OF_A_KIND = 2
# A value is on or near a bound within these shares of its range.
ON_BOUND, NEAR_BOUND = 0.01, 0.05
# A design is at a limit within this share of a typical margin: by whether the front is too large for that to be chance.
AT_LIMIT, LARGE_FRONT = {True: 0.2, False: 0.05}, 10
# The share of its range by which the front must move to count as improving.
GAIN = 0.005
FEWEST_EVALUATIONS = 20
CARRY_ON = "and carry on with --revise"


class Finding(NamedTuple):
    kind: str
    text: str
    step: str


def findings(result: Result) -> list[Finding]:
    if not result.feasible:
        return [*_unmet(result), *_failures(result)]
    idle = result.models.idle(result.X)
    return [*_binding(result), *_bounds(result, idle), *_idle(idle), *_failures(result), *_progress(result)]


def in_words(found: list[Finding]) -> str:
    """For a terminal, to follow the result's message."""
    lines = [line for one in found for line in (f"- {one.text}", f"  {one.step}")]
    return "\n\n" + "\n".join(lines) + "\n" if found else ""


def _binding(result: Result) -> Iterator[Finding]:
    """A requirement binds if the front lies along it, or if designs that break it alone beat much of the front."""
    problem, history, front = result.problem, result.history, result.front
    F = result.judged.F * problem.signs
    alone = history.eligible & ((result.judged.G > 0).sum(1) == 1)
    found = []
    for text, margins in _margins(result):
        near = _at_edge(margins, front)
        rivals = front_of(F[alone & (margins > 0)])
        beaten = sum(((rivals <= f).all(1) & (rivals < f).any(1)).any() for f in F[front])
        if max(near, beaten) >= 0.3 * len(front):
            evidence = (
                f"{_share(near, result)} at its edge"
                if near >= beaten
                else f"{_share(beaten, result)} beaten by a design that breaks only this"
            )
            step = f"If it can be eased, ease it {CARRY_ON}."
            found.append((max(near, beaten), Finding("limit", f"{text} binds: {evidence}.", step)))
    for _, finding in sorted(found, key=lambda pair: -pair[0])[:MOST_OF_A_KIND]:
        yield finding


def _at_edge(margins: np.ndarray, front: np.ndarray) -> int:
    """How many designs of the front have hardly any margin left."""
    slack = -margins[margins <= 0]
    # A flag that is 0 or 1 has no distance to be close by.
    if len(np.unique(slack)) < 2:
        return 0
    # The first designs are spread out, while later ones gather at a limit that binds.
    typical = min(np.median(np.abs(margins[np.isfinite(margins)][:EARLY])), slack.max())
    return int((margins[front] >= -AT_LIMIT[len(front) >= LARGE_FRONT] * typical).sum())


def _margins(result: Result) -> list[tuple[str, np.ndarray]]:
    """Each constraint, limit and rule that could be eased, with its margins (n,)."""
    problem, history = result.problem, result.history
    numbers = problem.space.numbers(history.X)
    rules = [rule for rule in problem.rules if isinstance(rule, Comparison) and rule.sign != "=="]
    return [
        *zip(_requirements(result), result.judged.G.T, strict=True),
        *((f"The rule {rule.text}", rule.margin(numbers)) for rule in rules),
    ]


def _requirements(result: Result) -> list[str]:
    """The columns of G, in words."""
    problem = result.problem
    return [f"The constraint {name}" for name in problem.constraints] + [
        f"The limit {limit.text}" for limit in problem.limits
    ]


def _bounds(result: Result, idle: list[str]) -> Iterator[Finding]:
    X, found = result.X, []
    # A few designs lie on bounds by chance.
    if len(result.history) < FEWEST_EVALUATIONS or (len(X) < 3 and result.problem.n_obj > 1):
        return
    for (name, kind), column in zip(result.problem.variables.items(), X.T, strict=True):
        if (
            (isinstance(kind, Choice) and not (kind.ordered and kind.is_numeric))
            or (kind.count or np.inf) < 4
            or name in idle
        ):
            continue
        scale = np.log if kind.log else np.asarray
        share = (scale(column) - scale(kind.low)) / (scale(kind.high) - scale(kind.low))
        ends = [(kind.value(kind.low), share), (kind.value(kind.high), 1 - share)]
        for side, (bound, distances) in zip(["lower", "upper"], sorted(ends, key=lambda end: end[0]), strict=True):
            if (near := distances <= NEAR_BOUND).mean() > 0.5 and (distances <= ON_BOUND).mean() >= 0.25:
                found.append((int(near.sum()), name, side, bound))
    found.sort(key=lambda entry: -entry[0])
    if len(found) > MOST_OF_A_KIND:
        places = listed(f"{name} = {bound:.6g}" for _, name, _, bound in found)
        text = f"{_subject(result)} presses on {len(found)} bounds: {places}."
        yield Finding("bound", text, f"Widen those that can go further, {CARRY_ON}.")
        return
    for count, name, side, bound in found:
        text = (
            f"{_subject(result)} presses on the {side} bound of {name}: {_share(count, result)} at or near {bound:.6g}."
        )
        way = "below" if side == "lower" else "above"
        yield Finding("bound", text, f"If {name} can go {way} that, widen its range {CARRY_ON}.")


def _idle(idle: list[str]) -> Iterator[Finding]:
    if idle:
        does, it = ("does", "it") if len(idle) == 1 else ("do", "them")
        text = f"{listed(idle)} {does} nothing that the model can see, to any objective or limit."
        yield Finding("idle", text, f"Check that the simulator reads {it}. If so, hold {it} at whatever suits you.")


def _progress(result: Result) -> Iterator[Finding]:
    """Compares earlier fronts with today's by IGD+, in shares of today's range."""
    history, count = result.history, len(result.history)
    if count < FEWEST_EVALUATIONS or result.stop_reason:
        return
    F = np.full(history.F.shape, np.nan)
    F[result.candidates] = result.judged.F[result.candidates] * result.problem.signs
    front = front_of(F)
    ranges = np.ptp(front, axis=0)
    # A front of one point has no range, so it is measured against the way that it has come.
    ranges = np.where(ranges > 0, ranges, np.abs(np.nanmedian(F, axis=0) - front[0]))
    F, front = ((part - front.min(0)) / np.where(ranges > 0, ranges, 1) for part in (F, front))

    def gain(since: int) -> float:
        earlier = front_of(F[:since])
        return moocore.igd_plus(earlier, front) if len(earlier) else np.inf

    recent = min(100, max(10, count // 5))
    subject = _subject(result)
    if (moved := gain(count - recent)) > GAIN:
        how = f"moved it by {moved:.1%} of its range" if moved < 1 and len(front) > 1 else "made it clearly better"
        how = "found the first feasible design" if moved == np.inf else how
        text = f"{subject} is still improving: the last {recent} evaluations {how}."
        yield Finding("progress", text, "Run it again with a larger budget: it carries on from here.")
        return
    settled = bisect_left(range(count - recent), True, key=lambda since: gain(since) <= GAIN)
    text = f"{subject} has hardly improved for {count - settled:,} evaluations."
    step = "Choose a design with torchsaea pick." if len(front) > 1 else "Try another seed if in doubt."
    yield Finding("progress", text, f"More of the same is unlikely to help. {step}")


def _failures(result: Result) -> Iterator[Finding]:
    history, problem = result.history, result.problem
    failed = ~history.ok
    if not failed.any() or failed.all():
        return
    regions = failure_regions(problem, history.X, failed)
    if regions and is_telling(region := regions[0], history.X):
        value = problem.variables[region.variable].value(region.value)
        text = (
            f"Failures gather where {region.variable} is {region.side} {value:{'.4g' * isinstance(value, float)}}: "
            f"{region.failures} of the {region.designs} designs there failed, and "
            f"{failed.sum() - region.failures} of the other {len(failed) - region.designs}."
        )
        yield Finding("failures", text, f"Mend the simulator there, or leave that region out {CARRY_ON}.")
    elif failed.mean() >= 0.1:
        text = f"{failed.sum():,} of {len(failed):,} evaluations failed, and no single variable explains which."
        yield Finding("failures", text, "Read their errors. If the simulator is merely flaky, use --retries.")


def _unmet(result: Result) -> Iterator[Finding]:
    history = result.history
    G = result.judged.G[history.inside]
    measured, met = np.isfinite(G).sum(0), (G <= 0).sum(0)
    texts, step = _requirements(result), f"Raise the budget. Or ease this, or widen the bounds, {CARRY_ON}."
    never = np.flatnonzero((measured > 0) & (met == 0))
    for column in never[:MOST_OF_A_KIND]:
        text = f"{texts[column]} is met by no design: the nearest misses it by {np.nanmin(G[:, column]):.4g}."
        yield Finding("unmet", text, step)
    if not len(never) and (met < measured).any():
        column = np.argmin(np.where(measured > 0, met / measured.clip(min=1), np.inf))
        text = f"{texts[column]} is the hardest: {met[column]} of {plural(measured[column], 'design')} meet it"
        yield Finding("unmet", f"{text}, and none of those meets all the others.", step)


def _subject(result: Result) -> str:
    return "The front" if result.problem.n_obj > 1 else "The search"


def _share(count: int, result: Result) -> str:
    if len(result.front) == 1:
        return "the best design is"
    return f"{count} of the {len(result.front)} best designs {'is' if count == 1 else 'are'}"
