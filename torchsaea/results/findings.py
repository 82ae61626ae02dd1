"""What a run's result means, in a few plain sentences, each with its next step."""

import shutil
import textwrap
from bisect import bisect_left
from collections.abc import Iterator
from operator import itemgetter

import moocore
import numpy as np
from scipy.special import bdtrc

from torchsaea.common.errors import listed, plural
from torchsaea.evidence.evidence import Evidence
from torchsaea.indicators import front_of
from torchsaea.problems.expressions.logic import Comparison
from torchsaea.problems.variables.kinds import Choice, Variable
from torchsaea.results.failures import SIGNIFICANCE, failure_regions, is_telling
from torchsaea.results.models import Models
from torchsaea.results.notices import Finding, notices

MOST_OF_A_KIND = 2
# A value is on or near a bound within these shares of its range.
ON_BOUND = 0.01
NEAR_BOUND = 0.05
# A design is at a limit within this share of a typical margin: by whether the front is too large for that to be chance.
AT_LIMIT = {True: 0.2, False: 0.05}
LARGE_FRONT = 10
# The share of its range by which the front must move to count as improving.
GAIN = 0.005
FEWEST_EVALUATIONS = 20
CARRY_ON = "and carry on with --revise"


def findings(evidence: Evidence, models: Models, has_ended: bool) -> list[Finding]:
    """`has_ended` says that the run cannot go on, so that its progress is of no interest."""
    found = [*notices(evidence), *_missing(evidence)]
    if not len(evidence.front):
        return [*found, *_unmet(evidence), *_failures(evidence)]
    idle = models.idle(evidence.X[evidence.front])
    found += [*_binding(evidence), *_bounds(evidence, idle), *_idle(idle), *_failures(evidence)]
    return found if has_ended else [*found, *_progress(evidence)]


def in_words(found: list[Finding]) -> str:
    """For a terminal, to follow the result's message."""
    # A flag or a path must stay in one piece.
    wrapper = textwrap.TextWrapper(
        shutil.get_terminal_size().columns, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    lines = [wrapper.fill(line) for one in found for line in (f"- {one.text}", f"  {one.step}")]
    return "\n\n" + "\n".join(lines) + "\n" if found else ""


def _missing(evidence: Evidence) -> Iterator[Finding]:
    """The outputs whose lack keeps many designs off the front."""
    rows = evidence.distinct(evidence.counted & evidence.inside)
    problem = evidence.problem
    lacking = dict(
        zip(
            problem.outputs,
            (np.isnan(evidence.values.Y[rows]) & problem.is_needed & ~evidence.complete[rows, None]).T,
            strict=True,
        )
    )
    count = int(np.any(list(lacking.values()), axis=0).sum())
    if count and (count >= 0.2 * len(rows) or not len(evidence.front)):
        names = listed(name for name, gaps in lacking.items() if gaps.any())
        text = f"{count:,} of {plural(len(rows), 'design')} cannot be on the front, for lack of a value of {names}."
        yield Finding("missing", text, "Add the values with amend or tell, or evaluate more designs.")


def _binding(evidence: Evidence) -> Iterator[Finding]:
    """A requirement binds if the front lies along it, or if designs that break it alone beat much of the front."""
    front = evidence.front
    F = evidence.values.F * evidence.problem.signs
    alone = evidence.eligible & ((evidence.values.G > 0).sum(1) == 1)
    found = []
    for text, margins, is_free in _margins(evidence):
        near = int((_at_edge(evidence, margins) & is_free)[front].sum())
        rivals = front_of(F[alone & (margins > 0)])
        beaten = sum(((rivals <= f).all(1) & (rivals < f).any(1)).any() for f in F[front])
        if max(near, beaten) >= 0.3 * len(front):
            reason = (
                f"{_share(near, evidence)} at its edge"
                if near >= beaten
                else f"{_share(beaten, evidence)} beaten by a design that breaks only this"
            )
            step = f"If it can be eased, ease it {CARRY_ON}."
            found.append((max(near, beaten), Finding("limit", f"{text} binds: {reason}.", step)))
    for _, finding in sorted(found, key=lambda pair: -pair[0])[:MOST_OF_A_KIND]:
        yield finding


def _at_edge(evidence: Evidence, margins: np.ndarray) -> np.ndarray:
    """(n,): the rows that have hardly any margin left."""
    known = evidence.counted & np.isfinite(margins)
    slack = -margins[known & (margins <= 0)]
    # A flag that is 0 or 1 has no distance to be close by.
    if len(np.unique(slack)) < 2:
        return np.zeros(len(evidence), bool)
    # Earlier data and the run's first designs are spread out, while later ones gather at a limit that binds.
    typical = min(np.median(np.abs(margins[evidence.earliest(known)])), slack.max())
    return margins >= -AT_LIMIT[len(evidence.front) >= LARGE_FRONT] * typical


def _margins(evidence: Evidence) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each constraint, limit and rule that could be eased, with its margins (n,), and the rows that it may hold back.

    A design is at a rule's edge by accident if the bounds hold all the rule's variables there.
    """
    problem = evidence.problem
    for text, margins in zip(_requirements(evidence), evidence.values.G.T, strict=True):
        yield text, margins, np.ones(len(evidence), bool)
    columns = dict(zip(problem.variables, evidence.X.T, strict=True))
    for rule in problem.rules:
        if isinstance(rule, Comparison) and rule.sign in ("<", "<="):
            names = problem.space.sources(rule.names)
            numbers = problem.space.numbers(evidence.X, rule.names)
            is_free = [np.minimum(*_from_bounds(problem.variables[name], columns[name])) > NEAR_BOUND for name in names]
            yield f"The rule {rule.text}", rule.margin(numbers), np.any(is_free, axis=0)


def _requirements(evidence: Evidence) -> list[str]:
    """The columns of G, in words."""
    problem = evidence.problem
    constraints = [f"The constraint {name}" for name in problem.constraints]
    return constraints + [f"The limit {limit.text}" for limit in problem.limits]


def _from_bounds(kind: Variable, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the values (n,) of a variable are from its two ends, in shares of its range."""
    scale = np.log if kind.log else np.asarray
    with np.errstate(all="ignore"):
        share = (scale(column) - scale(kind.low)) / (scale(kind.high) - scale(kind.low))
    return share, 1 - share


def _bounds(evidence: Evidence, idle: list[str]) -> Iterator[Finding]:
    shown = evidence.problem.space.masked(evidence.X)
    X = shown[evidence.front]
    # A list ends where it ends, and no wider bound would add to it.
    if evidence.problem.candidates is not None:
        return
    # A few designs lie on bounds by chance.
    if evidence.counted.sum() < FEWEST_EVALUATIONS or (len(X) < 3 and evidence.problem.n_obj > 1):
        return
    found = []
    is_earlier = (evidence.ids[evidence.front] < 0).mean() > 0.5
    columns = zip(evidence.problem.variables.items(), X.T, shown[evidence.counted].T, strict=True)
    for (name, kind), column, tried in columns:
        has_order = not isinstance(kind, Choice) or (kind.ordered and kind.is_numeric)
        # A variable that has only been tried at its bound does not press on it.
        if not has_order or (kind.count or np.inf) < 4 or name in idle or len(np.unique(tried[~np.isnan(tried)])) < 2:
            continue
        # The search does not press on a value that the user gave it.
        is_chosen = np.array([name not in evidence.fixed[row] for row in evidence.front])
        bounds = [kind.value(kind.low), kind.value(kind.high)]
        ends = sorted(
            zip(bounds, _from_bounds(kind, column), _from_bounds(kind, tried), strict=True), key=itemgetter(0)
        )
        for side, (bound, distances, usual) in zip(["lower", "upper"], ends, strict=True):
            near = (distances <= NEAR_BOUND) & is_chosen
            # Earlier data was not led to a bound by a search, and on a grid most of it lies on one.
            is_chance = is_earlier and bdtrc(near.sum() - 1, len(near), (usual <= NEAR_BOUND).mean()) > SIGNIFICANCE
            if near.mean() > 0.5 and (distances <= ON_BOUND).mean() >= 0.25 and not is_chance:
                found.append((int(near.sum()), name, side, bound))
    found.sort(key=lambda entry: -entry[0])
    subject = _subject(evidence)
    if len(found) > MOST_OF_A_KIND:
        places = listed(f"{name} = {bound:.6g}" for _, name, _, bound in found)
        text = f"{subject} presses on {len(found)} bounds: {places}."
        yield Finding("bound", text, f"Widen those that can go further, {CARRY_ON}.")
        return
    for count, name, side, bound in found:
        text = f"{subject} presses on the {side} bound of {name}: {_share(count, evidence)} at or near {bound:.6g}."
        way = "below" if side == "lower" else "above"
        yield Finding("bound", text, f"If {name} can go {way} that, widen its range {CARRY_ON}.")


def _idle(idle: list[str]) -> Iterator[Finding]:
    if idle:
        does, it = ("does", "it") if len(idle) == 1 else ("do", "them")
        text = f"{listed(idle)} {does} nothing that the model can see, to any objective or limit."
        yield Finding("idle", text, f"Check that the simulator reads {it}. If so, hold {it} at whatever suits you.")


def _progress(evidence: Evidence) -> Iterator[Finding]:
    """Compares earlier fronts with today's by IGD+, in shares of today's range. Earlier data is part of them all."""
    own = np.flatnonzero((evidence.ids >= 0) & ~evidence.discarded)
    count = len(own)
    if count < FEWEST_EVALUATIONS:
        return
    F = evidence.minimised
    front = front_of(F)
    ranges = np.ptp(front, axis=0)
    # A front of one point has no range, so it is measured against the way that it has come.
    ranges = np.where(ranges > 0, ranges, np.abs(np.nanmedian(F, axis=0) - front[0]))
    F, front = ((part - front.min(0)) / np.where(ranges > 0, ranges, 1) for part in (F, front))

    def gain(since: int) -> float:
        earlier = front_of(np.vstack([F[evidence.ids < 0], F[own[:since]]]))
        return moocore.igd_plus(earlier, front) if len(earlier) else np.inf

    recent = min(100, max(10, count // 5))
    subject = _subject(evidence)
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


def _failures(evidence: Evidence) -> Iterator[Finding]:
    """A penalty is a failure too."""
    problem = evidence.problem
    X = evidence.X[~evidence.discarded]
    failed = ~evidence.counted[~evidence.discarded]
    if not failed.any() or failed.all():
        return
    regions = failure_regions(problem, X, failed)
    if regions and is_telling(region := regions[0], X):
        value = problem.variables[region.variable].value(region.value)
        shown = f"{value:.4g}" if isinstance(value, float) else value
        text = (
            f"Failures gather where {region.variable} is {region.side} {shown}: "
            f"{region.failures} of the {region.designs} designs there failed, and "
            f"{failed.sum() - region.failures} of the other {len(failed) - region.designs}."
        )
        yield Finding("failures", text, f"Fix the simulator there, or leave that region out {CARRY_ON}.")
    elif evidence.failed.sum() >= 0.1 * len(failed):
        text = (
            f"{evidence.failed.sum():,} of {len(failed):,} evaluations failed, and no single variable explains which."
        )
        yield Finding("failures", text, "Read their errors. If the simulator is merely flaky, use --retries.")


def _unmet(evidence: Evidence) -> Iterator[Finding]:
    texts = _requirements(evidence)
    step = f"Raise the budget. Or ease this, or widen the bounds, {CARRY_ON}."
    G = evidence.values.G[evidence.distinct(evidence.counted & evidence.inside)]
    never = np.flatnonzero(np.isfinite(G).any(0) & ~(G <= 0).any(0))
    for column in never[:MOST_OF_A_KIND]:
        text = f"{texts[column]} is met by no design: the nearest misses it by {np.nanmin(G[:, column]):.4g}."
        yield Finding("unmet", text, step)
    # While a design lacks only a value, no requirement is known to be at fault.
    if len(never) or not len(G) or not (G > 0).any(1).all():
        return
    measured = np.isfinite(G).sum(0)
    met = (G <= 0).sum(0)
    column = np.argmin(np.where(measured > 0, met / measured.clip(min=1), np.inf))
    text = f"{texts[column]} is the hardest: {met[column]} of {plural(measured[column], 'design')} meet it"
    yield Finding("unmet", f"{text}, and none of those meets all the others.", step)


def _subject(evidence: Evidence) -> str:
    return "The front" if evidence.problem.n_obj > 1 else "The search"


def _share(count: int, evidence: Evidence) -> str:
    if len(evidence.front) == 1:
        return "the best design is"
    return f"{count} of the {len(evidence.front)} best designs {'is' if count == 1 else 'are'}"
