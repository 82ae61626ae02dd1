"""What the user must be told of how the results were read, each with the way to overrule it."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from torchsaea.common.errors import listed, plural
from torchsaea.design_tables.added_columns import own_column
from torchsaea.evidence.evidence import Evidence
from torchsaea.evidence.far_values import suspected_penalties
from torchsaea.problems.trial import EARLIER

# So many designs show how far the best one may be expected to stand out.
MANY_DESIGNS = 50
MOST_OUTPUTS = 2
# From this many designs on, it is suspicious that all gave the same outputs. Fewer often do so by chance, and waiting
# for more would waste evaluations.
FEWEST_IDENTICAL = 5


class Finding(NamedTuple):
    kind: str
    text: str
    step: str


def notices(evidence: Evidence) -> list[Finding]:
    found = [*penalty_notices(evidence), *_contradictions(evidence)]
    return [
        *_identical(evidence),
        *_mixed_programs(evidence),
        *(found or _records(evidence)),
        *_noise(evidence),
        *_unsmoothed(evidence),
        *_overridden(evidence),
    ]


def penalty_notices(evidence: Evidence) -> Iterator[Finding]:
    """Of the values that were taken for penalties, and of those that look like one but stand."""
    problem = evidence.problem
    if evidence.penalties.any():
        column = int(evidence.penalties.any(0).argmax())
        name = problem.outputs[column]
        rows = evidence.penalties[:, column]
        yield Finding(
            "penalty",
            f"{evidence.penalties.any(1).sum():,} gave what looks like a penalty, such as "
            f"{name} = {evidence.Y[rows, column][0]:.6g}, and cannot be on the front.",
            f"To make that certain, add {_fail_if(evidence, name, rows)}. If the values are true, add fail_if = [].",
        )
    if problem.fail_if is not None:
        return
    for column, name in enumerate(problem.outputs):
        rows = suspected_penalties(evidence.measured[name])
        y = evidence.Y[rows, column]
        if len(y) > 1 or (len(y) and "front" in evidence.status[rows]):
            value = f"{y[0]:.6g}" if y.min() == y.max() else f"{y.min():.6g} to {y.max():.6g}"
            yield Finding(
                "outlier",
                f"{name} is {value} in {plural(len(y), 'result')}, far from its other values. That is taken as true.",
                f"If it stands for a failure, add {_fail_if(evidence, name, rows)}.",
            )
            return


def _identical(evidence: Evidence) -> Iterator[Finding]:
    """Of different designs that all gave exactly the same outputs."""
    is_own = evidence.counted & (evidence.ids != EARLIER)
    # Earlier data that varies must not hide a program that always gives the same answer.
    for is_compared in (evidence.counted, is_own):
        count = len(evidence.distinct(is_compared))
        Y = evidence.Y[is_compared]
        Y = Y[:, np.isfinite(Y).any(0)]
        if count >= FEWEST_IDENTICAL and Y.size and (np.nanmin(Y, axis=0) == np.nanmax(Y, axis=0)).all():
            yield Finding(
                "identical",
                f"{count:,} different designs gave exactly the same outputs. The program may not be reading its input.",
                "Check that each design's values reach it. If they do, the outputs are flat where they were tried.",
            )
            return


def _mixed_programs(evidence: Evidence) -> Iterator[Finding]:
    """Of results that are ranked together, although the command or a template changed between them."""
    versions = (evidence.program_versions[row] for row in np.flatnonzero(evidence.counted))
    counts = Counter(version for version in versions if version is not None)
    if len(counts) > 1:
        shares = listed(f"{counts[version]:,} from version {version}" for version in sorted(counts))
        column = own_column("program_version", evidence.problem)
        yield Finding(
            "program",
            f"The command or a template changed during the run, and all its results are ranked together: {shares}.",
            f"The column {column} tells them apart. If the old ones no longer hold, discard them or use a new folder.",
        )


def _contradictions(evidence: Evidence) -> Iterator[Finding]:
    """Of the noisy measurements that the model cannot explain, if they are wild or on the front."""
    found = []
    for name in evidence.models.estimated if evidence.noisy else []:
        rows = evidence.models.unexplained(name, evidence.status == "front")
        if len(rows):
            y = evidence.models.measurements(name)
            rows = rows[np.argsort(-np.abs(y[rows] - np.nanmedian(y)), kind="stable")]
            places = listed((f"{y[row]:.6g} in row {row}" for row in rows), 4)
            text = (
                f"The model cannot explain {plural(len(rows), 'measurement')} of {name}, judged as measured: {places}."
            )
            found.append(Finding("outlier", text, "If one is a mistake, amend or discard it."))
    yield from found[:MOST_OUTPUTS]


def _records(evidence: Evidence) -> Iterator[Finding]:
    """Of a best value that leads the next by more than all the others span."""
    problem = evidence.problem
    if problem.fail_if is not None or len(evidence.candidates) < MANY_DESIGNS:
        return
    for column, name in enumerate(problem.objectives):
        y = evidence.minimised[:, column]
        ranked = np.sort(y[evidence.candidates])
        # A search among several objectives often reaches one end of the front at a stroke.
        is_odd = problem.n_obj == 1 or evidence.ids[np.nanargmin(y)] < 0
        if is_odd and problem.formulas.outputs([name]) and ranked[1] - ranked[0] > ranked[-3] - ranked[1] > 0:
            best, second = ranked[:2] * problem.signs[column]
            rows = y == ranked[0]
            yield Finding(
                "outlier",
                f"{name} is {best:.6g} in row {rows.argmax()}, far beyond the next best, {second:.6g}. "
                "That is taken as true.",
                f"If it is a mistake, amend or discard it, or add {_fail_if(evidence, name, rows)}.",
            )
            return


def _noise(evidence: Evidence) -> Iterator[Finding]:
    problem = evidence.problem
    exact = [name for name in problem.outputs if name not in evidence.noisy]
    if unused := [name for name in exact if f"{name}_sem" in evidence.extras]:
        text = f"The standard errors of {listed(unused)} are not used, since the problem does not call that noisy."
        yield Finding("noise", text, f"To use them, add noisy = {_quoted([*evidence.noisy, *unused])}.")
    for name in evidence.noisy:
        if (rows := np.flatnonzero(evidence.measured.get(f"{name}_sem", np.empty(0)) < 0)).size:
            text = f"{name}_sem is negative in {plural(len(rows), 'result')}, and is not used there."
            yield Finding("noise", text, f"Amend it. The first is row {rows[0]}.")
    if problem.noisy is True:
        # Nobody takes a flag for noisy.
        guessed = [name for name in exact if len(np.unique(evidence.measured[name])) > 3]
        counts = [name for name in guessed if not np.nansum(evidence.measured[name] % 1)]
        grades = [name for name in guessed if name not in counts]
        for names, what in [(counts, "whole numbers"), (grades, "a few different values")]:
            if names:
                text = f"Only {what} were measured for {listed(names)}, and those are judged as they stand."
                yield Finding("noise", text, f"If they are noisy, say noisy = {_quoted([*evidence.noisy, *guessed])}.")


def _unsmoothed(evidence: Evidence) -> Iterator[Finding]:
    """Of the noisy outputs that keep their measurements, because their models have shown no skill."""
    if not evidence.noisy:
        return
    models = evidence.models
    with_values = [name for name in models.estimated if len(models.rows_of(name))]
    varying = [name for name in with_values if models[name].low < models[name].high]
    if names := [name for name in varying if not models[name].is_smoothed]:
        yield Finding(
            "noise",
            f"The model does not predict {listed(names)} better than chance, so designs are judged as measured. "
            "The best may owe its place to noise.",
            "Measure the best designs again, or evaluate more designs.",
        )


def _overridden(evidence: Evidence) -> Iterator[Finding]:
    """Of the recorded values that a formula of the same name disagrees with, by more than rounding would."""
    for name, text in evidence.problem.formulas.texts.items():
        if name in evidence.extras:
            recorded, derived = evidence.extras[name], evidence.outputs[name]
            rows = np.flatnonzero(evidence.counted & (np.abs(recorded - derived) > 0.01 * np.abs(derived)))
            if len(rows):
                yield Finding(
                    "derived",
                    f"{name} is taken as {text}, which differs from what was recorded in {plural(len(rows), 'row')}: "
                    f"{derived[rows[0]]:.6g} and not {recorded[rows[0]]:.6g} in row {rows[0]}.",
                    "Check the formula and its units.",
                )


def _fail_if(evidence: Evidence, name: str, rows: np.ndarray) -> str:
    """The setting that would fail those of some far rows that lie on the first one's side of all the others."""
    y = evidence.outputs[name]
    others = y[evidence.counted & ~rows & ~np.isnan(y)]
    sign = 1 if y[rows][0] > others.max() else -1
    edge = (sign * others).max()
    nearest = (sign * y[rows & (sign * y > edge)]).min(initial=sign * y[rows][0])
    unit = 10.0 ** math.floor(math.log10(abs(nearest) or 1))
    rounded = float(f"{math.floor(nearest / unit) * unit:.1g}")
    threshold = f"{sign * rounded:g}" if edge < rounded <= nearest else repr(float(sign * nearest))
    name = name if name.isidentifier() else f"`{name}`"
    condition = f"{name} {'>=' if sign > 0 else '<='} {threshold}"
    return f"fail_if = {_quoted([condition])}"


def _quoted(texts: list[str]) -> str:
    """A list as it is typed in Python and in a problem file."""
    return json.dumps(texts, ensure_ascii=False)
