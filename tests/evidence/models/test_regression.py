import numpy as np
import pytest
from sklearn.gaussian_process.kernels import Matern

from torchsaea.evidence.models.kernel import Kernel, curve_basis, likelihood_gradient
from torchsaea.evidence.models.observations import Observations
from torchsaea.evidence.models.regression import Regression


def observed(U, y, sem=np.nan):
    points, designs = np.unique(U, axis=0, return_inverse=True)
    return Observations.of(points, designs.ravel(), y, np.broadcast_to(sem, len(y)))


def fitted(U, y):
    return Regression(observed(U, y))


def bowl(U):
    return 100 + 8 * (U[:, 0] - 0.3) ** 2 + 2 * U[:, 1] + np.sin(3 * U[:, 0] * U[:, 2])


@pytest.mark.parametrize("known", [0, 6])
def test_the_gradient_is_that_of_the_likelihood_of_all_rows(known):
    rng = np.random.default_rng(0)
    designs = np.r_[np.arange(15), 0, 0, 7, 14]
    U, t, logs = rng.random((15, 3))[designs], rng.normal(size=19), rng.normal(size=21) / 2
    sem = np.where(designs < known, 0.1 + rng.random(19), np.nan)
    terms = curve_basis(U)

    def loss(logs):
        lengths, weights, amplitude, noise = Kernel.from_logs(logs, 3)
        K = amplitude * Matern(1 / lengths, nu=2.5)(U) + (terms * weights**2) @ terms.T + 1
        K += np.diag(np.where(np.isnan(sem), noise, sem**2))
        return (t @ np.linalg.solve(K, t) + np.linalg.slogdet(K)[1]) / 2

    numeric = [(loss(logs + step) - loss(logs - step)) / 2e-6 for step in 1e-6 * np.eye(21)]
    data = observed(U, t, sem)
    gradient = likelihood_gradient(Kernel.from_logs(logs, 3), data, curve_basis(data.U))
    assert gradient == pytest.approx(numeric, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_measured_and_averaged_away(seed):
    rng = np.random.default_rng(seed)
    U = np.repeat(rng.random((60, 6)), 2, axis=0)
    noise = np.ptp(bowl(U)) / 10
    y = bowl(U) + noise * rng.normal(size=120)
    model = fitted(U, y)
    mean, deviation = model.predict(U)
    assert model.noise == pytest.approx(noise, rel=0.25)
    assert np.std(mean - bowl(U)) < 0.55 * noise
    assert np.mean(abs(mean - bowl(U)) < 2 * deviation) > 0.85
    assert np.array_equal(mean, fitted(U, y).mean(U))


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_an_exact_output_is_predicted_closely_in_any_unit(scale):
    U, new = np.random.default_rng(1).random((2, 60, 4))
    assert fitted(U, scale * bowl(U)).mean(new) / scale == pytest.approx(bowl(new), abs=0.1)


def test_constant_outputs_and_very_few_points():
    U = np.random.default_rng(2).random((5, 3))
    assert np.array_equal(fitted(U, np.full(5, 7.0)).predict(U + 0.5), [[7] * 5, [0] * 5])
    assert fitted(U[:1], np.ones(1)).mean(U).tolist() == [1] * 5
    mean, deviation = fitted(U[:2], np.array([1.0, 2.0])).predict(U)
    assert mean[0] < mean[1] and (deviation > 0).all()
    assert fitted(U[[0, 0]], np.array([1.0, 2.0])).mean(U[:1]) == pytest.approx(1.5)
    assert fitted(U, U[:, 0]).predict(U[:0])[1].shape == (0,)
