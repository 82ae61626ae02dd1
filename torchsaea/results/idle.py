"""The variables that do nothing."""

import numpy as np

from torchsaea.evidence.evidence import Evidence
from torchsaea.evidence.models.validation import FEWEST_DESIGNS
from torchsaea.problems.variables.kinds import Choice
from torchsaea.results.failures import failure_regions
from torchsaea.results.importance import Importance
from torchsaea.results.sensitivity import swapped

# Variables are idle if, all together, they move no output by more than this share of its standard deviation. A larger
# share would call weak effects idle, and a smaller one would be lost in the model's own errors.
IDLE_EFFECT = 0.03
# Only a model with at least this r² among remote designs can tell. With less, the variables may cause its errors.
IDLE_R2 = 0.9
# The gain of a region of failures that is far from proof, but enough not to call its variable idle.
SUSPICIOUS_GAIN = 4
# The designs at which all the idle variables are moved at once. More are more exact, and take longer.
JOINT_MOVES = 128


def idle_variables(evidence: Evidence, importance: Importance, near: np.ndarray) -> list[str]:
    """The variables that change no objective, constraint or limit, over the bounds or at the designs `near`."""
    problem = evidence.problem
    models = evidence.models
    is_answered = models.placed & evidence.counted & np.isfinite(evidence.Y).any(1)
    if is_answered.sum() < max(3 * FEWEST_DESIGNS, 2 * models.space.n_dim):
        return []
    idle = _candidates(evidence, is_answered)
    for name in problem.outputs:
        if not idle or not len(models.rows_of(name)):
            return []
        model = models[name]
        if model.low < model.high and not model.validation.r2_remote >= IDLE_R2:
            return []
        idle = [place for place in idle if importance[name].indices[place] < IDLE_EFFECT**2]
    if idle and any(_is_moved(evidence, importance, name, idle, near) for name in problem.outputs):
        return []
    return [list(problem.variables)[place] for place in idle]


def _candidates(evidence: Evidence, is_answered: np.ndarray) -> list[int]:
    """The variables that were tried widely, and have no known part in a requirement, a failure or a penalty."""
    problem = evidence.problem
    space = evidence.models.space
    names = list(problem.variables)
    required = [name for requirement in [*problem.rules, *problem.limits] for name in requirement.names]
    involved = set(space.sources(problem.formulas.inputs([*required, *problem.reported_names])))
    # One that decides on others is not idle, however alike its branches are.
    involved |= {names[place] for place in space.ancestors(space.conditional)}

    placed = evidence.models.placed
    lacks_an_output = ~evidence.counted | np.isnan(evidence.Y).any(1)
    regions = failure_regions(problem, evidence.X[placed], lacks_an_output[placed])
    involved |= {region.variable for region in regions if region.gain > SUSPICIOUS_GAIN}

    candidates = []
    for place, (name, kind) in enumerate(problem.variables.items()):
        tried = evidence.X[is_answered, place]
        spans_half_its_range = 0 < kind.high - kind.low < 2 * np.ptp(tried)
        has_untried_options = isinstance(kind, Choice) and len(set(tried)) < len(kind.options)
        if name not in involved and spans_half_its_range and not has_untried_options:
            candidates.append(place)
    return candidates


def _is_moved(evidence: Evidence, importance: Importance, name: str, variables: list[int], near: np.ndarray) -> bool:
    """Whether drawing all these variables anew changes an output, over the bounds or at the designs `near`."""
    models = evidence.models
    A, B = (sample[:JOINT_MOVES] for sample in importance.samples)
    measured = evidence.measured[name][models.placed]
    repeated_near = near[np.arange(len(A)) % len(near)]
    for base in (A, repeated_near):
        before = models[name].mean(models.space.encode(base))
        after = models[name].mean(models.space.encode(swapped(base, B, variables)))
        # An output may hardly vary along the front, and its spread there would be too fine a measure.
        own_spread = np.abs(before - before.mean()).mean()
        measured_spread = np.nanmedian(np.abs(measured - before.mean()))
        if np.abs(after - before).mean() > IDLE_EFFECT * max(own_spread, measured_spread):
            return True
    return False
