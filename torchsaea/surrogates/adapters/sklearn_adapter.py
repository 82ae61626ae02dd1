"""Any scikit-learn regressor or classifier as a surrogate. The estimators run on the CPU."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsaea.common.errors import InputError
from torchsaea.surrogates.members import Members


class Sklearn(Members):
    """One clone of `estimator` for each output.

    With `standardize`, a regressor learns targets of zero mean and unit variance. An unset `random_state` is drawn
    from the run's seed. It has a variance if `predict` takes `return_std`, or if it is a forest or a bagging ensemble.
    """

    def __init__(self, estimator: Any, standardize: bool = False) -> None:
        from sklearn.base import is_classifier

        super().__init__()
        if isinstance(estimator, type) or not all(hasattr(estimator, name) for name in ("fit", "predict")):
            raise InputError(f"Sklearn takes an estimator with fit and predict, such as SVR(), not {estimator!r}.")
        self.estimator, self.is_classifier = estimator, is_classifier(estimator)
        self.standardize = standardize and not self.is_classifier

    @property
    def moments(self) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        if self.is_classifier or _spread_of(self.estimator) is None:
            raise AttributeError("moments")
        return self.mean_and_variance

    def scaling(self, Y: Tensor) -> tuple[Tensor, Tensor]:
        mean, deviation = super().scaling(Y)
        return (mean, deviation) if self.standardize else (torch.zeros_like(mean), torch.ones_like(deviation))

    def fit(self, X: Tensor, Y: Tensor) -> None:
        self._seed = self.random(X).seed()
        super().fit(X, Y)

    def fit_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        from sklearn.base import clone

        template, inputs = clone(self.estimator), X.numpy(force=True)
        unset = [key for key, value in template.get_params().items() if key.endswith("random_state") and value is None]
        template.set_params(**dict.fromkeys(unset, self._seed))
        # Classifiers refuse a single class, so a constant target is kept as its value.
        return [clone(template).fit(inputs, y) if np.ptp(y) else y[0] for y in Y.numpy(force=True).T]

    def ask(self, member: Any, X: Tensor, variance: bool) -> Tensor:
        points = X.numpy(force=True)
        answers = [self._score(member, points)]
        if variance:
            answers.append(np.zeros(len(X)) if isinstance(member, float) else _spread_of(member)(member, points))
        return X.new_tensor(np.array(answers)).unsqueeze(2)

    def _score(self, fitted: Any, X: np.ndarray) -> np.ndarray:
        if isinstance(fitted, float):
            return np.full(len(X), fitted)
        if self.is_classifier and hasattr(fitted, "decision_function"):
            return fitted.decision_function(X)
        if self.is_classifier and hasattr(fitted, "predict_proba"):
            return fitted.predict_proba(X)[:, -1] - 0.5
        return fitted.predict(X).ravel()


def _spread_of(estimator: Any) -> Any:
    """A function from such an estimator, fitted, and X (q, d) to its variances (q,); or None if it has none."""
    from sklearn.ensemble import BaggingRegressor, ExtraTreesRegressor, RandomForestRegressor
    from sklearn.pipeline import Pipeline

    if isinstance(estimator, Pipeline):
        last = _spread_of(estimator[-1])
        return last and (lambda one, X: last(one[-1], one[:-1].transform(X) if len(one) > 1 else X))
    if "return_std" in inspect.signature(estimator.predict).parameters:
        return lambda one, X: one.predict(X, return_std=True)[1].ravel() ** 2
    if isinstance(estimator, RandomForestRegressor | ExtraTreesRegressor | BaggingRegressor):
        return _among_members
    return None


def _among_members(ensemble: Any, X: np.ndarray) -> np.ndarray:
    features = getattr(ensemble, "estimators_features_", [slice(None)] * len(ensemble.estimators_))
    return np.var([one.predict(X[:, own]) for one, own in zip(ensemble.estimators_, features, strict=True)], axis=0)


def svr() -> Sklearn:
    """scikit-learn's support vector regression, on standardised targets."""
    from sklearn.svm import SVR

    return Sklearn(SVR(), standardize=True)
