"""`check`: one test of the surrogate contract, for our models and for a user's.

Each function below checks one part. It raises `Broken` if the part does not hold. None judges accuracy, so a model may
be checked with few training steps.
"""

import copy
import io
from collections.abc import Callable
from typing import Any

import torch
from torch import nn

from torchsaea.common.errors import InputError
from torchsaea.operators.random import seeded_globally
from torchsaea.surrogates import base
from torchsaea.surrogates.contract_trial import (
    INPUTS,
    OUTPUTS,
    QUERIES,
    ROWS,
    Broken,
    Trial,
    agree,
    correlations,
    predict,
    require,
    require_shape,
)
from torchsaea.surrogates.names import make_surrogate
from torchsaea.surrogates.state.header import StateDictError

# The step of the finite differences. A larger one meets curvature and kinks, and a smaller one float32's rounding.
DIFFERENCE_STEP = 1e-3
# The relative error at which two values differ by more than a method's own inexactness. With less, a model that
# computes in float32 would fail. With more, a gradient that lacks a term could pass.
LOOSE_TOLERANCE = 0.05

KEEPING_ADVICE = (
    "Subclass torchsaea.surrogates.Surrogate, and hold all that fit computes with self.keep(name=tensor). "
    "If fit makes layers, use Network, or write rebuild_modules."
)


def check(model: Any) -> None:
    """Test a surrogate against the contract, on a small problem with 4 inputs, on the CPU.

    Only copies are fitted, so the model is not changed. It takes about 15 small fits.

    Args:
        model: A module with `fit` and `forward`, a surrogate's name, or a scikit-learn estimator.

    Raises:
        InputError: It names each part of the contract that is broken, one on a line.

    Example:
        >>> from torchsaea import surrogates
        >>> surrogates.check(surrogates.RBF())
    """
    if not (isinstance(model, nn.Module) and hasattr(model, "fit")):
        model = make_surrogate(model)
    with seeded_globally(0, torch.device("cpu")):
        faults = _faults(model)
    if faults:
        lines = [f"- {part}: {message}" for part, message in faults.items()]
        raise InputError("\n".join([f"{type(model).__name__} breaks the surrogate contract.", *lines]))


def _faults(model: nn.Module) -> dict[str, str]:
    """Return what is wrong with each broken part. Nothing more is tried if the model cannot be copied or fitted."""
    try:
        copy.deepcopy(model)
    except Exception as error:
        return {"deepcopy": f"a run works on a copy of the model, but copying it {_failure(error)}"}
    try:
        trial = Trial(model)
    except Exception as error:
        return {"fit and forward": f"for X {(ROWS, INPUTS)} and Y {(ROWS, OUTPUTS)} in float64, it {_failure(error)}"}

    faults = {}
    for part, check_part in PARTS.items():
        try:
            check_part(trial)
        except Broken as error:
            faults[part] = str(error)
        except Exception as error:
            faults[part] = f"it {_failure(error)}"
    return faults


def _failure(error: Exception) -> str:
    """Describe an exception on one line, as the end of a sentence."""
    text = " ".join(str(error).split()).removesuffix(".")
    return f"failed: {text}." if isinstance(error, Broken) else f"raised {type(error).__name__}: {text}."


def _declarations(trial: Trial) -> None:
    """The attributes that say what kind of model it is must be booleans, and must not conflict."""
    model = trial.fitted
    for name in ("is_classifier", "is_ranker", "is_differentiable"):
        require(getattr(model, name, False) in (True, False), f"{name} must be True or False.")
    require(not (base.is_classifier(model) and base.is_ranker(model)), "it cannot be both a classifier and a ranker.")


def _shapes(trial: Trial) -> None:
    """A prediction must have a row for each point and a column for each output, however few there are."""
    for q in (QUERIES, 1, 0):
        predicted = predict(trial.fitted, trial.Q[:q])
        require_shape(predicted, (q, OUTPUTS), f"the prediction of {OUTPUTS} outputs at {q} points")
    one_output = predict(trial.fit(trial.X, trial.Y[:, :1]), trial.Q)
    # A single output may come as a vector.
    if one_output.shape != (QUERIES,):
        require_shape(one_output, (QUERIES, 1), f"the prediction of 1 output at {QUERIES} points")


def _prediction(trial: Trial) -> None:
    """A point's prediction must be the same at every call, whatever other points are asked about with it."""
    advice = "If it has dropout or batch norm, end fit with self.eval()."
    again = predict(trial.fitted, trial.Q)
    require(agree(again, trial.predicted), f"two calls at the same points gave different values. {advice}")
    some = predict(trial.fitted, trial.Q[:3])
    require(agree(some, trial.predicted[:3]), f"a point's prediction depends on the other points in X. {advice}")


def _determinism(trial: Trial) -> None:
    """Two fits under one seed must predict the same, or a run could not be repeated."""
    twin = trial.fit(trial.X, trial.Y)
    require(
        agree(predict(twin, trial.Q), trial.predicted),
        "two fits under one seed differ. Draw random numbers from torch's global generator, which a run seeds.",
    )


def _inputs(trial: Trial) -> None:
    """`fit` and `forward` must not change their arguments in place."""
    model = trial.new()
    X = trial.X.clone()
    Y = trial.Y.clone()
    Q = trial.Q.clone()
    with torch.enable_grad():
        model.fit(X, Y)
    require(X.equal(trial.X) and Y.equal(trial.Y), "fit changed its X or Y in place. They belong to the archive.")
    with torch.no_grad():
        model(Q)
    require(Q.equal(trial.Q), "forward changed its X in place.")


def _learning(trial: Trial) -> None:
    """Predictions must follow the targets. Comparing fits to Y and to -Y cancels a network's random start."""
    predicted = predict(trial.fitted, trial.X)
    if predicted.shape != trial.Y.shape or not predicted.isfinite().all():
        return  # `_shapes` reports this.
    opposite = predict(trial.fit(trial.X, -trial.Y), trial.X)
    require(not predicted.equal(opposite), "fits to Y and to -Y predict the same, so it ignores its targets.")
    is_reversed = (correlations(predicted - opposite, trial.Y) < -0.5).any()

    if base.is_classifier(trial.fitted):
        require(not is_reversed, "a classifier's score must be positive for the label +1, but its signs are reversed.")
        is_trained = (correlations(predicted, trial.Y) > 0.5).all() and (correlations(opposite, trial.Y) < -0.5).all()
        has_negatives = (predicted < 0).any() or (opposite < 0).any()
        require(
            has_negatives or not is_trained,
            "a classifier's score must have a negative sign for the label -1. Take 0.5 from a probability.",
        )
    elif base.is_ranker(trial.fitted):
        require(not is_reversed, "a ranker must score a greater target higher, but its order is reversed.")
    else:
        require(not is_reversed, "its predictions fall as the targets rise.")
        shifted = predict(trial.fit(trial.X, trial.Y + 5), trial.X)
        require(
            not agree(shifted, predicted, 1e-9),
            "adding 5 to Y changes no prediction. Predict in the units of Y, or set is_ranker or is_classifier.",
        )


def _refit(trial: Trial) -> None:
    """A second fit, to other data, must replace the first."""
    model = trial.fit(trial.X, trial.Y)
    before = predict(model, trial.Q)
    trial.fit(trial.X[5:], -trial.Y[5:], model)
    after = predict(model, trial.Q)
    require(after.shape == before.shape, f"a second fit changed the prediction's shape to {tuple(after.shape)}.")
    require(not after.equal(before), "a second fit, to other data, left its predictions as they were.")


def _batches(trial: Trial) -> None:
    """A model may refuse batch dimensions with an error. One that accepts them must fit each block by itself."""
    advice = "Fit each block by itself, or raise an error if X.ndim > 2."
    X = torch.stack([trial.X, trial.X])
    Q = torch.stack([trial.Q, trial.Q])
    try:
        predicted = predict(trial.fit(X, torch.stack([trial.Y, trial.Y])), Q)
    except Exception:
        return
    wanted = (2, QUERIES, OUTPUTS)
    require(predicted.shape == wanted, f"it predicted the shape {tuple(predicted.shape)}, not {wanted}. {advice}")

    # Only the second block's targets change.
    changed = predict(trial.fit(X, torch.stack([trial.Y, -trial.Y])), Q)
    first_change, second_change = (changed - predicted).abs().mean((1, 2))
    require(first_change < LOOSE_TOLERANCE * second_change, f"the blocks of a batch are not separate models. {advice}")


def _moments(trial: Trial) -> None:
    """If it has `moments`, they must be the mean that `forward` predicts and a variance of at least 0."""
    if not base.has_moments(trial.fitted):
        return
    with torch.no_grad():
        moments = trial.fitted.moments(trial.Q.clone())
    require(isinstance(moments, tuple | list) and len(moments) == 2, "it must return a mean and a variance.")
    mean, variance = moments
    require_shape(mean, (QUERIES, OUTPUTS), "the mean")
    require_shape(variance, (QUERIES, OUTPUTS), "the variance")
    require((variance >= 0).all(), "a variance is negative.")
    require(agree(mean, trial.predicted), "its mean is not what forward predicts.")


def _leave_one_out(trial: Trial) -> None:
    """If it has `leave_one_out`, a row's own target must not decide that row's prediction."""
    if not base.has_own_leave_one_out(trial.fitted):
        return
    predicted = trial.fitted.leave_one_out(trial.Y.clone())
    require_shape(predicted, (ROWS, OUTPUTS), "its result")
    raised = trial.Y.clone()
    raised[0] += 1
    # A small change is allowed, since a closed form may centre the targets on the mean of all the rows.
    change = trial.fitted.leave_one_out(raised)[0] - predicted[0]
    require((change.abs() < 0.5).all(), "a row's prediction follows that row's own target.")


def _output_predictor(trial: Trial) -> None:
    """If it has `output_predictor`, that must give the chosen columns of what `forward` predicts."""
    if not hasattr(trial.fitted, "output_predictor"):
        return
    with torch.no_grad():
        predicted = trial.fitted.output_predictor(torch.tensor([1, 0]))(torch.stack([trial.Q, trial.Q]))
    require_shape(predicted, (2, QUERIES, 1), "its result")
    require(agree(predicted[..., 0].T, trial.predicted[:, [1, 0]]), "it does not predict what forward does.")


def _gradient(trial: Trial) -> None:
    """Unless it declares that it has no gradient, autograd must agree with central differences."""
    if not base.is_differentiable(trial.fitted):
        return
    advice = "If it has no gradient in X, set is_differentiable = False."
    Q = trial.Q.clone().requires_grad_()
    try:
        with torch.enable_grad():
            (gradient,) = torch.autograd.grad(trial.fitted(Q.clone()).sum(), Q)
    except (RuntimeError, TypeError) as error:
        raise Broken(f"autograd {_failure(error)} {advice}") from error

    # Row j of `steps` moves every point along input j.
    steps = DIFFERENCE_STEP * torch.eye(INPUTS, dtype=Q.dtype)
    rises = [predict(trial.fitted, trial.Q + step) - predict(trial.fitted, trial.Q - step) for step in steps]
    slopes = torch.stack(rises, dim=1).reshape(QUERIES, INPUTS, -1).sum(-1) / (2 * DIFFERENCE_STEP)
    errors = (gradient - slopes).norm(dim=1)
    # A few points may lie on a kink, so the median decides.
    allowed = LOOSE_TOLERANCE * slopes.norm(dim=1).median() + 1e-6
    require(errors.median() <= allowed, f"autograd disagrees with finite differences. {advice}")


def _state_dict(trial: Trial) -> None:
    """Its state_dict, saved and read with no pickle, must make other copies of the model predict the same."""
    try:
        state = trial.fitted.state_dict()
    except StateDictError:
        return  # A scikit-learn estimator's fit could only be pickled. Its refusal misleads nobody.
    file = io.BytesIO()
    torch.save(state, file)
    wanted = trial.answers(trial.fitted)

    other_Y = trial.Y.flip(0) if base.is_classifier(trial.fitted) else 1 - 3 * trial.Y
    copies = {"a copy that was fitted to other data": trial.fit(0.9 * trial.X, other_Y, seed=1)}
    # Torch itself refuses to add or resize a plain module's tensors. Only a Surrogate promises more.
    promises_any_shape = isinstance(trial.fitted, base.Surrogate)
    if promises_any_shape:
        copies["a copy that was fitted to other sizes"] = trial.fit(trial.X[7:, 1:], other_Y[7:, :1], seed=1)
    unfitted = trial.new()
    copies["an unfitted copy"] = unfitted

    for description, model in copies.items():
        try:
            model.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
            # A module's mode is no part of its state_dict.
            if not trial.fitted.training:
                model.eval()
            found = trial.answers(model)
        except Exception as error:
            if model is unfitted and not promises_any_shape and isinstance(error, RuntimeError):
                continue
            raise Broken(f"loading it into {description} {_failure(error)} {KEEPING_ADVICE}") from error
        for method, values in wanted.items():
            is_same = agree(found[method], values, tolerance=1e-7)
            require(is_same, f"loaded into {description}, {method} differs. {KEEPING_ADVICE}")


def _deepcopy(trial: Trial) -> None:
    """A copy of the fitted model must predict the same, and must not change when the original is fitted again."""
    original = trial.fit(trial.X, trial.Y)
    before = predict(original, trial.Q)
    twin = copy.deepcopy(original)
    require(agree(predict(twin, trial.Q), before), "a copy of the fitted model predicts other values.")
    trial.fit(trial.X, -trial.Y, original)
    require(agree(predict(twin, trial.Q), before), "fitting the model changes its copy. They share some state.")


def _dtype(trial: Trial) -> None:
    """It must predict in the dtype of its data, and `.to()` must convert the whole fit."""
    Q = trial.Q.float()
    in_float32 = predict(trial.fit(trial.X.float(), trial.Y.float()), Q)
    for dtype, predicted in (torch.float64, trial.predicted), (torch.float32, in_float32):
        require(predicted.dtype == dtype, f"for data in {dtype} it predicts in {predicted.dtype}. Take X's dtype.")

    moved = trial.fit(trial.X, trial.Y).to(torch.float32)
    rule = ".to(torch.float32) must reach all that fit computes, but after it forward"
    try:
        predicted = predict(moved, Q)
    except RuntimeError as error:
        raise Broken(f"{rule} {_failure(error)} {KEEPING_ADVICE}") from error
    require(predicted.dtype == torch.float32, f"{rule} returned {predicted.dtype}. {KEEPING_ADVICE}")


PARTS: dict[str, Callable[[Trial], None]] = {
    "declarations": _declarations,
    "shapes": _shapes,
    "prediction": _prediction,
    "determinism": _determinism,
    "inputs": _inputs,
    "learning": _learning,
    "refit": _refit,
    "batches": _batches,
    "moments": _moments,
    "leave_one_out": _leave_one_out,
    "output_predictor": _output_predictor,
    "gradient": _gradient,
    "state_dict": _state_dict,
    "deepcopy": _deepcopy,
    "dtype": _dtype,
}
