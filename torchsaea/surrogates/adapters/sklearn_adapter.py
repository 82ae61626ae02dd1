"""Any scikit-learn regressor or classifier as a surrogate. The estimators run on the CPU."""

import inspect
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from torchsaea.common.errors import InputError
from torchsaea.surrogates.members import Members
from torchsaea.surrogates.state.header import StateDictError


class Sklearn(Members):
    """Any scikit-learn estimator as a surrogate, with one clone of it for each output.

    It has `moments` if the estimator's `predict` takes `return_std`, or if it is a forest or a bagging ensemble. It has
    no gradient. It has no `state_dict` either, because only a pickle could hold an arbitrary estimator.

    Args:
        estimator: A regressor or a classifier. An unset `random_state` is drawn from the run's seed.
        standardize: Whether a regressor learns targets of zero mean and unit variance.

    Example:
        >>> import torch
        >>> from sklearn.linear_model import LinearRegression
        >>> from torchsaea.surrogates import Sklearn
        >>> model = Sklearn(LinearRegression())
        >>> model.fit(torch.tensor([[0.0], [1.0]]), torch.tensor([[1.0], [3.0]]))
        >>> model(torch.tensor([[0.5]]))
        tensor([[2.]])
    """

    is_differentiable = False

    def __init__(self, estimator: Any, standardize: bool = False) -> None:
        from sklearn.base import is_classifier

        super().__init__()
        has_methods = hasattr(estimator, "fit") and hasattr(estimator, "predict")
        if isinstance(estimator, type) or not has_methods:
            raise InputError(f"Sklearn takes an estimator with fit and predict, such as SVR(), not {estimator!r}.")
        self.estimator = estimator
        self.is_classifier = is_classifier(estimator)
        self.standardize = standardize and not self.is_classifier

    @property
    def moments(self) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """The method that gives the mean and the variance. It is missing if the estimator has no variance."""
        if self.is_classifier or not _has_variance(self.estimator):
            raise AttributeError("moments")
        return self.mean_and_variance

    def scaling(self, Y: Tensor) -> tuple[Tensor, Tensor]:
        """The offset and the scale (..., 1, m) of the targets. Without `standardize` they are 0 and 1."""
        mean, std = super().scaling(Y)
        if self.standardize:
            return mean, std
        return torch.zeros_like(mean), torch.ones_like(std)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        """Learn from inputs X (..., n, d) and targets Y (..., n, m)."""
        self._seed = self.random(X).seed()
        super().fit(X, Y)

    def fit_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        """A fitted clone of the estimator for each column of Y (n, m). A constant column gets its value instead."""
        from sklearn.base import clone

        template = clone(self.estimator)
        for name, value in template.get_params().items():
            if name.endswith("random_state") and value is None:
                template.set_params(**{name: self._seed})

        inputs = X.numpy(force=True)
        members = []
        for y in Y.numpy(force=True).T:
            if np.ptp(y) == 0:
                # A classifier would refuse a single class.
                members.append(y[0])
            else:
                members.append(clone(template).fit(inputs, y))
        return members

    def ask(self, member: Any, X: Tensor, variance: bool) -> Tensor:
        """A member's predictions at X (q, d), and their variances if wanted, as (1 or 2, q, 1)."""
        points = X.numpy(force=True)
        is_constant = isinstance(member, float)
        answers = [np.full(len(X), member) if is_constant else self._predict(member, points)]
        if variance:
            answers.append(np.zeros(len(X)) if is_constant else _variance(member, points))
        return X.new_tensor(np.array(answers)).unsqueeze(2)

    def _predict(self, fitted: Any, X: np.ndarray) -> np.ndarray:
        """A fitted estimator's values (q,) at X (q, d). A classifier's are scores, positive for the class +1."""
        if self.is_classifier and hasattr(fitted, "decision_function"):
            return fitted.decision_function(X)
        if self.is_classifier and hasattr(fitted, "predict_proba"):
            return fitted.predict_proba(X)[:, -1] - 0.5
        return fitted.predict(X).ravel()

    def load_state_dict(self, *arguments: Any, **keywords: Any) -> NoReturn:
        """Refuse any state_dict, and say why. The base class would say only that it is of another model."""
        raise self._no_state_dict()

    def _save_to_state_dict(self, *arguments: Any, **keywords: Any) -> NoReturn:
        """Torch's `state_dict` ends here, also when this model is inside another."""
        raise self._no_state_dict()

    def _load_from_state_dict(self, *arguments: Any, **keywords: Any) -> NoReturn:
        """Torch's `load_state_dict` ends here, also when this model is inside another."""
        raise self._no_state_dict()

    def _no_state_dict(self) -> StateDictError:
        """The error that explains why there is no `state_dict`, and what to do instead."""
        return StateDictError(
            f"Sklearn({type(self.estimator).__name__}) has no state_dict: a fitted scikit-learn estimator is not made "
            "of tensors, and only a pickle could hold it. Save the training data and fit it again, or use a built-in "
            "surrogate such as svr. Runs that use it can still be resumed."
        )


def _has_variance(estimator: Any) -> bool:
    """Whether `_variance` will work for this regressor once it is fitted."""
    from sklearn.ensemble import BaggingRegressor, ExtraTreesRegressor, RandomForestRegressor
    from sklearn.pipeline import Pipeline

    if isinstance(estimator, Pipeline):
        return _has_variance(estimator[-1])
    is_ensemble = isinstance(estimator, RandomForestRegressor | ExtraTreesRegressor | BaggingRegressor)
    return is_ensemble or _predicts_std(estimator)


def _predicts_std(estimator: Any) -> bool:
    """Whether the estimator's `predict` can return a standard deviation."""
    return "return_std" in inspect.signature(estimator.predict).parameters


def _variance(fitted: Any, X: np.ndarray) -> np.ndarray:
    """A fitted regressor's variances (q,) at X (q, d): its own, or else the variance among an ensemble's members."""
    from sklearn.pipeline import Pipeline

    if isinstance(fitted, Pipeline):
        if len(fitted) > 1:
            X = fitted[:-1].transform(X)
        return _variance(fitted[-1], X)

    if _predicts_std(fitted):
        _, std = fitted.predict(X, return_std=True)
        return std.ravel() ** 2

    # Each member of a bagging ensemble sees its own columns of X. The trees of a forest see them all.
    all_columns = [slice(None)] * len(fitted.estimators_)
    columns = getattr(fitted, "estimators_features_", all_columns)
    predictions = [member.predict(X[:, own]) for member, own in zip(fitted.estimators_, columns, strict=True)]
    return np.var(predictions, axis=0)
