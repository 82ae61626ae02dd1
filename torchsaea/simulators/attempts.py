"""One attempt at evaluating a design, and how it ended."""

from collections.abc import Callable
from functools import singledispatch
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from torchsaea.common.errors import EvaluationError, InputError, NotPrinted
from torchsaea.problems.problem import Problem
from torchsaea.problems.verdict import Verdict, verdict_on
from torchsaea.simulators.disk import NO_ROOM, NoRoom
from torchsaea.simulators.functions import describe


class Outcome(NamedTuple):
    """The finite values of one evaluation, or why there are none."""

    values: np.ndarray | None = None
    error: str | None = None
    seconds: float | None = None
    # The result had the wrong form, which is likelier a mistake in the set-up than bad luck.
    malformed: bool = False
    # The other numbers that came under a name. The default is shared, so it is only ever read.
    extras: dict[str, float] = {}  # noqa: RUF012
    # It is malformed only in that a result is missing, as it would be for a design that does not converge.
    not_printed: bool = False
    # The name of the folder in which a program ran.
    folder: str | None = None

    @classmethod
    def of(cls, verdict: Verdict, seconds: float | None) -> "Outcome":
        """The outcome of an evaluation whose result got this verdict."""
        values = None if verdict.error else verdict.values
        return cls(values, verdict.error, seconds, extras=verdict.extras)


@singledispatch
def attempt(problem: Problem, x: np.ndarray, trial_id: int) -> Outcome:
    """Evaluate one design. A `Command` registers its own version, which also tells the folder that it used."""
    return outcome_of(problem, lambda: problem.call(x, trial_id), trial_id)


def outcome_of(problem: Problem, evaluate: Callable[[], Any], trial_id: int) -> Outcome:
    """What `evaluate` returns or raises, as an outcome. Only Ctrl-C and `NoRoom` get past this."""
    started = perf_counter()
    try:
        verdict = verdict_on(problem, evaluate())
    except NotPrinted as error:
        return Outcome(None, str(error), perf_counter() - started, malformed=True, not_printed=True)
    except (InputError, EvaluationError) as error:
        return Outcome(None, str(error), perf_counter() - started, malformed=isinstance(error, InputError))
    except (Exception, SystemExit) as error:
        if isinstance(error, NoRoom) or (isinstance(error, OSError) and error.errno in NO_ROOM):
            place = f" ({error.filename})" if error.filename else ""
            raise NoRoom(error.errno, f"Trial {trial_id} is still pending: {error.strerror}{place}") from None
        return Outcome(None, describe(error), perf_counter() - started)
    return Outcome.of(verdict, perf_counter() - started)


def judged(problem: Problem, values: np.ndarray, seconds: float) -> Outcome:
    """The outcome of an evaluation that gave the `values` (n_outputs,), which are known to have the right form."""
    return Outcome.of(Verdict(values, {}, problem.fault(values)), seconds)
