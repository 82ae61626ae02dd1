"""A user's own parts: how they are imported by name, checked against their contracts, and saved with the run."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from torchsaea.algorithms.decomposition.contracts import Learnt, Score, Turn
from torchsaea.algorithms.state import Stateful
from torchsaea.common import limits, options
from torchsaea.common.errors import InputError, unknown
from torchsaea.operators.weights import WEIGHT_FLOOR


class Custom(Stateful):
    """Wraps a user's part, so that its public attributes are saved with the run. A subclass checks what it returns."""

    # The option of `Decomposition` that gives the part, and the arguments that the part is called with.
    option: str
    arguments: tuple[str, ...]

    def __init__(self, part: Any) -> None:
        self._usage = f"{self.option}({', '.join(self.arguments)})"
        try:
            self._part = part() if isinstance(part, type) else part
            inspect.signature(self._part).bind(*self.arguments)
        except TypeError as error:
            raise InputError(
                f"The option {self.option} is a name, or a function or object that is called as {self._usage}; "
                f"not {part!r:.80} ({error})."
            ) from None
        except ValueError:
            # A compiled function has no signature to check.
            pass

        # The state of a bound method is that of its object.
        holder = self._part.__self__ if inspect.ismethod(self._part) else self._part
        self.module = holder if isinstance(holder, torch.nn.Module) else None
        # Both objects share one dictionary, so saving and restoring `attributes` saves and restores the part's own.
        self.attributes = Stateful()
        self.attributes.__dict__ = getattr(holder, "__dict__", {})

    @classmethod
    def choose(cls, spec: Any, built_in: Mapping[str, Any]) -> Any:
        """The part of `built_in` that `spec` names, or else the user's part, which may be given by its import path."""
        if not isinstance(spec, str):
            return cls(spec)
        if spec in built_in:
            return built_in[spec]
        if "." in spec or ":" in spec:
            # Each run gets its own copy, since a part may keep state.
            return cls(copy.deepcopy(options.import_object(spec)))
        raise unknown(cls.option, spec, built_in)

    def _checked(self, result: Any, shape: tuple[int, ...], what: str) -> Tensor:
        """`result`, if it is a tensor of this shape with no NaN. `what` describes it in the error otherwise."""
        if not isinstance(result, Tensor) or result.shape != shape:
            raise InputError(
                f"{self._usage} must return {what}: a tensor of shape {tuple(shape)}, not {_shape_or_type(result)}."
            )
        if result.isnan().any():
            raise InputError(f"{self._usage} must return {what}, but there is NaN in it.")
        return result


class CustomWeights(Custom):
    """The user's weight vectors: a table (N, M), or a function that returns one."""

    option = "weights"
    arguments = ("n_obj", "population")

    def __init__(self, part: Any) -> None:
        self._is_table = not callable(part)
        super().__init__((lambda n_obj, population: part) if self._is_table else part)

    @property
    def is_table(self) -> bool:
        """Whether the weights were given as numbers, which cannot depend on the option `population`."""
        return self._is_table

    def __call__(self, n_obj: int, population: int) -> Tensor:
        given = self._part(n_obj, population)
        try:
            weights = torch.as_tensor(given, dtype=torch.float64, device="cpu").detach()
        except (TypeError, ValueError, RuntimeError):
            raise InputError(f"weights must be a table of numbers (N, {n_obj}), not {given!r:.80}.") from None

        if weights.ndim != 2 or weights.shape[1] != n_obj or not 1 <= len(weights) <= limits.POPULATION:
            raise InputError(
                f"weights must have the shape (N, {n_obj}): a row for each of up to {limits.POPULATION:,} "
                f"subproblems, and a column for each objective; not {tuple(weights.shape)}."
            )
        is_valid = weights.isfinite() & (weights >= 0)
        if not is_valid.all() or not weights.any(1).all():
            raise InputError("weights must be finite and at least 0, with something above 0 in every row.")
        # With a weight of exactly 0, a subproblem could not tell a design from one that it dominates.
        return weights.where(weights > 0, WEIGHT_FLOOR)


class CustomScalarizing(Custom):
    """The user's scalarising function. It is always given two tensors (..., M) of the same shape."""

    option = "scalarizing"
    arguments = ("offsets", "weights")

    def __call__(self, offsets: Tensor, weights: Tensor) -> Tensor:
        offsets, weights = torch.broadcast_tensors(offsets, weights)
        try:
            values = self._part(offsets, weights)
        except (TypeError, RuntimeError, IndexError) as error:
            raise InputError(f"{self._usage} failed on two tensors {tuple(offsets.shape)}: {error}") from error
        values = self._checked(values, offsets.shape[:-1], "a value for each vector along the last axis")
        return values.to(offsets)


class CustomTraining(Custom):
    """The user's choice of the rows to learn from."""

    option = "training"
    arguments = ("turn",)

    def __call__(self, turn: Turn) -> Tensor:
        rows = self._part(turn)
        if not _are_training_rows(rows, turn):
            raise InputError(
                f"{self._usage} must return rows of the archive: a tensor (n,) or ({len(turn)}, n) of whole numbers "
                f"from 0 to {len(turn.archive) - 1}; not {rows!r:.80}."
            )
        # A target keeps these rows, to see whether the next ones differ. They are copied, since the user's part may
        # later change its tensor in place.
        return rows.to(turn.task.device, torch.int64, copy=True)


class CustomTarget(Custom):
    """The user's learning target. The score that it returns is checked at each call."""

    option = "target"
    arguments = ("turn", "rows")

    def __call__(self, turn: Turn, rows: Tensor) -> Learnt:
        score = self._part(turn, rows)
        if not callable(score):
            raise InputError(f"{self._usage} must return a function that scores candidates, not {score!r:.80}.")

        def checked_score(X: Tensor) -> Tensor:
            scores = self._checked(score(X), X.shape[:2], "a function that gives each candidate a score")
            return scores.to(X)

        # If the user has subclassed a built-in target, it returns a `Learnt`, which knows the ideal point that it used.
        scalarizer = score.scalarizer if isinstance(score, Learnt) else turn.subproblems.scalarizer()
        return Learnt(checked_score, scalarizer)


class CustomSearch(Custom):
    """The user's search. Both the candidates that it asks about and the points that it returns are checked."""

    option = "search"
    arguments = ("turn", "score")

    def __call__(self, turn: Turn, score: Score | None) -> Tensor:
        q = len(turn)
        D = turn.task.n_var

        def checked_score(X: Tensor) -> Tensor:
            assert score is not None
            if not isinstance(X, Tensor) or X.ndim != 3 or X.shape[0] != q or X.shape[2] != D:
                raise InputError(
                    f"score takes k candidates for each subproblem: a tensor ({q}, k, {D}), not {_shape_or_type(X)}."
                )
            return score(X.to(turn.archive.X))

        points = self._part(turn, None if score is None else checked_score)
        points = self._checked(points, (q, D), "a point for each subproblem")
        return points.to(turn.archive.X).clamp(0, 1)


def _are_training_rows(rows: Any, turn: Turn) -> bool:
    """Whether `rows` is a tensor (n,) or (q, n) of row numbers of the archive, with n at least 1."""
    if not isinstance(rows, Tensor) or rows.dtype not in (torch.int32, torch.int64):
        return False
    is_shared = rows.ndim == 1
    is_for_each = rows.ndim == 2 and len(rows) == len(turn)
    if not (is_shared or is_for_each) or rows.numel() == 0:
        return False
    return bool(rows.min() >= 0 and rows.max() < len(turn.archive))


def _shape_or_type(value: Any) -> str:
    """How an error describes a value that should have been a tensor of another shape."""
    return str(tuple(value.shape)) if isinstance(value, Tensor) else type(value).__name__
