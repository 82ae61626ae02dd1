"""Running the user's code. Nothing here needs torch, so that worker processes start quickly."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from torchsaea.errors import EvaluationError, InputError
from torchsaea.problems.functions import describe
from torchsaea.problems.problem import Problem


@dataclass(frozen=True)
class Outcome:
    """The finite values of one evaluation, or why there are none."""

    values: np.ndarray | None = None
    error: str | None = None
    seconds: float | None = None
    # The result had the wrong form, which is likelier a mistake in the set-up than bad luck.
    malformed: bool = False


def attempt(problem: Problem, x: np.ndarray, trial_id: int) -> Outcome:
    """Evaluate one design. Only Ctrl-C gets past this."""
    started = perf_counter()
    try:
        values = problem.values(problem.call(x, trial_id))
    except (InputError, EvaluationError) as error:
        return Outcome(None, str(error), perf_counter() - started, malformed=isinstance(error, InputError))
    except (Exception, SystemExit) as error:
        return Outcome(None, describe(error), perf_counter() - started)
    fault = problem.fault(values)
    return Outcome(None if fault else values, fault, perf_counter() - started)
