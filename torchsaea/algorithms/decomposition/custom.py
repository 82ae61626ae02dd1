"""A user's own parts: found by name, held to their contracts, and resumed with the run."""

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
    """Stands in for a part, whose public attributes are the state. A subclass checks what the part returns."""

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
            pass  # a compiled function has no signature
        holder = self._part.__self__ if inspect.ismethod(self._part) else self._part
        self.module, self.attributes = holder if isinstance(holder, torch.nn.Module) else None, Stateful()
        self.attributes.__dict__ = getattr(holder, "__dict__", {})

    @classmethod
    def choose(cls, spec: Any, built_in: Mapping[str, Any]) -> Any:
        """One of the parts `built_in` by its name, or else the user's, which may be given as an import path."""
        if not isinstance(spec, str):
            return cls(spec)
        if spec in built_in:
            return built_in[spec]
        if "." in spec or ":" in spec:
            return cls(copy.deepcopy(options.import_object(spec)))
        raise unknown(cls.option, spec, built_in)

    def _shaped(self, result: Any, shape: tuple[int, ...], what: str) -> Tensor:
        if not isinstance(result, Tensor) or result.shape != shape:
            found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
            raise InputError(f"{self._usage} must return {what}: a tensor of shape {tuple(shape)}, not {found}.")
        if result.isnan().any():
            raise InputError(f"{self._usage} must return {what}, but there is NaN in it.")
        return result


class CustomWeights(Custom):
    option, arguments = "weights", ("n_obj", "population")

    def __init__(self, part: Any) -> None:
        super().__init__(part if callable(part) else lambda n_obj, population: part)

    def __call__(self, n_obj: int, population: int) -> Tensor:
        given = self._part(n_obj, population)
        try:
            W = torch.as_tensor(given, dtype=torch.float64, device="cpu").detach()
        except (TypeError, ValueError, RuntimeError):
            raise InputError(f"weights must be a table of numbers (N, {n_obj}), not {given!r:.80}.") from None
        if W.ndim != 2 or W.shape[1] != n_obj or not 1 <= len(W) <= limits.POPULATION:
            raise InputError(
                f"weights must have the shape (N, {n_obj}): a row for each of up to {limits.POPULATION:,} "
                f"subproblems, and a column for each objective; not {tuple(W.shape)}."
            )
        if not (W.isfinite().all() and (W >= 0).all() and W.any(1).all()):
            raise InputError("weights must be finite and at least 0, with something above 0 in every row.")
        return W.where(W > 0, WEIGHT_FLOOR)


class CustomScalarizing(Custom):
    option, arguments = "scalarizing", ("offsets", "weights")

    def __call__(self, offsets: Tensor, weights: Tensor) -> Tensor:
        offsets, weights = torch.broadcast_tensors(offsets, weights)
        try:
            values = self._part(offsets, weights)
        except (TypeError, RuntimeError, IndexError) as error:
            raise InputError(f"{self._usage} failed on two tensors {tuple(offsets.shape)}: {error}") from error
        return self._shaped(values, offsets.shape[:-1], "a value for each vector along the last axis").to(offsets)


class CustomTraining(Custom):
    option, arguments = "training", ("turn",)

    def __call__(self, turn: Turn) -> Tensor:
        rows, count = self._part(turn), len(turn.archive)
        indices = isinstance(rows, Tensor) and rows.dtype in (torch.int32, torch.int64) and rows.ndim and rows.numel()
        if not indices or rows.shape[:-1] not in ((), (len(turn),)) or rows.min() < 0 or rows.max() >= count:
            raise InputError(
                f"{self._usage} must return rows of the archive: a tensor (n,) or ({len(turn)}, n) of whole numbers "
                f"from 0 to {count - 1}; not {rows!r:.80}."
            )
        return rows.to(turn.task.device, torch.int64, copy=True)


class CustomTarget(Custom):
    option, arguments = "target", ("turn", "rows")

    def __call__(self, turn: Turn, rows: Tensor) -> Learnt:
        score, weights, g = self._part(turn, rows), turn.weights, turn.subproblems.scalarizer()
        if not callable(score):
            raise InputError(f"{self._usage} must return a function that scores candidates, not {score!r:.80}.")
        return Learnt(
            lambda X: self._shaped(score(X), X.shape[:2], "a function that gives each candidate a score").to(X),
            lambda index, f: g(f, weights[index : index + 1]),
        )


class CustomSearch(Custom):
    option, arguments = "search", ("turn", "score")

    def __call__(self, turn: Turn, score: Score | None) -> Tensor:
        q, D = len(turn), turn.task.n_var

        def checked(X: Tensor) -> Tensor:
            assert score is not None
            if not isinstance(X, Tensor) or X.ndim != 3 or X.shape[::2] != (q, D):
                found = tuple(X.shape) if isinstance(X, Tensor) else type(X).__name__
                raise InputError(f"score takes k candidates for each subproblem: a tensor ({q}, k, {D}), not {found}.")
            return score(X.to(turn.archive.X))

        X = self._shaped(self._part(turn, score and checked), (q, D), "a point for each subproblem")
        return X.to(turn.archive.X).clamp(0, 1)
