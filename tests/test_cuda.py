import pytest
import torch

import torchsaea as ts

PROBLEM = ts.get_problem("dtlz2", 2, 4)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", ts.algorithm_names())
def test_runs_and_resumes_on_cuda(name, dtype, tmp_path):
    first = ts.Study(PROBLEM, name).algorithm.n_initial
    for budget in (first + 3, first + 6):
        result = ts.minimize(PROBLEM, name, budget=budget, device="cuda", dtype=dtype, path=tmp_path)
    assert result.history.ok.sum() == budget


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"device": "cuda:99"}, "Valid here: cpu"),
        ({"device": "gpu"}, "Valid here: cpu"),
        ({"dtype": "half"}, "float32"),
    ],
)
def test_a_missing_device_or_precision_is_refused(settings, message):
    with pytest.raises(ts.InputError, match=message):
        ts.minimize(PROBLEM, budget=10, **settings)
