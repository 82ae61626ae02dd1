import pytest
import torch
from scipy import integrate, stats

from torchsaea.operators.improvement import expected_improvement, maximum_of_normals


@pytest.mark.parametrize("mean", [-1.0, 0.3, 4.0])
def test_expected_improvement_is_the_integral(mean):
    expected = integrate.quad(lambda y: (0.3 - y) * stats.norm.pdf(y, mean, 0.7), -9, 0.3, epsabs=0)[0]
    arguments = torch.tensor([mean, 0.49, 0.3], dtype=torch.float64)
    assert float(expected_improvement(*arguments)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_without_variance_the_improvement_is_the_gain(dtype):
    mean, variance = torch.tensor([[-1e6, 0, 2], [0, -1e-12, 0]], dtype=dtype)
    assert expected_improvement(mean, variance, mean.new_zeros(())).tolist() == pytest.approx([1e6, 0, 0])


def test_the_maximum_of_two_normals_is_exact():
    a, b = stats.norm(1, 0.5), stats.norm(0.4, 1.5)
    first, second = (
        integrate.quad(lambda y, k=k: y**k * (a.pdf(y) * b.cdf(y) + b.pdf(y) * a.cdf(y)), -9, 12)[0] for k in (1, 2)
    )
    moments = maximum_of_normals(*torch.tensor([[1, 0.4], [0.25, 2.25]], dtype=torch.float64))
    assert list(map(float, moments)) == pytest.approx([first, second - first**2])


def test_the_maximum_of_certain_values():
    assert list(map(float, maximum_of_normals(torch.tensor([1.0, 3, 3, 2]), torch.zeros(4)))) == pytest.approx([3, 0])
