"""Any scikit-learn regressor or classifier as a surrogate. The estimators run on the CPU."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsaea.errors import InputError
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.base import Predictor, Surrogate, blocks


class Sklearn(Surrogate):
    """One clone of `estimator` for each output.

    With `standardize`, a regressor learns targets of zero mean and unit variance. An unset
    `random_state` is drawn from the run's seed.
    """

    mean: Tensor
    deviation: Tensor

    def __init__(self, estimator: Any, standardize: bool = False) -> None:
        from sklearn.base import is_classifier

        super().__init__()
        if isinstance(estimator, type) or not all(hasattr(estimator, name) for name in ("fit", "predict")):
            raise InputError(f"Sklearn takes an estimator with fit and predict, such as SVR(), not {estimator!r}.")
        self.estimator, self.is_classifier = estimator, is_classifier(estimator)
        self.standardize = standardize and not self.is_classifier

    def fit(self, X: Tensor, Y: Tensor) -> None:
        from sklearn.base import clone

        mean, deviation = mean_and_deviation(Y)
        if not self.standardize:
            mean, deviation = torch.zeros_like(mean), torch.ones_like(deviation)
        self.keep(mean=mean, deviation=deviation)
        template, seed = clone(self.estimator), self.random(X).seed()
        unset = [key for key, value in template.get_params().items() if key.endswith("random_state") and value is None]
        template.set_params(**dict.fromkeys(unset, seed))
        # Classifiers refuse a single class, so a constant target is kept as its value.
        self._fitted = [
            [clone(template).fit(inputs, y) if np.ptp(y) else y[0] for y in targets.T]
            for inputs, targets in zip(_arrays(X), _arrays((Y - mean) / deviation), strict=True)
        ]

    def forward(self, X: Tensor) -> Tensor:
        batch = self.mean.shape[:-2]
        inputs = _arrays(X.expand(*batch, -1, -1) if batch else X.reshape(-1, X.shape[-1]))
        scores = [[self._score(one, x) for one in fitted] for fitted, x in zip(self._fitted, inputs, strict=True)]
        Y = X.new_tensor(np.array(scores)).mT.reshape(*(batch or X.shape[:-2]), X.shape[-2], -1)
        return Y * self.deviation + self.mean

    def output_predictor(self, outputs: Tensor) -> Predictor:
        """See `base.output_predictor`."""
        fitted = [self._fitted[0][output] for output in outputs.tolist()]
        mean, deviation = self.mean.T[outputs].unsqueeze(2), self.deviation.T[outputs].unsqueeze(2)

        def predict(X: Tensor) -> Tensor:
            scores = [self._score(one, x) for one, x in zip(fitted, _arrays(X), strict=True)]
            return X.new_tensor(np.array(scores)).unsqueeze(2) * deviation + mean

        return predict

    def _score(self, fitted: Any, X: np.ndarray) -> np.ndarray:
        if isinstance(fitted, float):
            return np.full(len(X), fitted)
        if self.is_classifier and hasattr(fitted, "decision_function"):
            return fitted.decision_function(X)
        if self.is_classifier and hasattr(fitted, "predict_proba"):
            return fitted.predict_proba(X)[:, -1] - 0.5
        return fitted.predict(X).ravel()


def svr() -> Sklearn:
    """scikit-learn's support vector regression, on standardised targets."""
    from sklearn.svm import SVR

    return Sklearn(SVR(), standardize=True)


def _arrays(T: Tensor) -> np.ndarray:
    return blocks(T.detach()).double().cpu().numpy()
