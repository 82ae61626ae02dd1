import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch.overrides import TorchFunctionMode

import torchsaea as ts
from tests.on_a_device import check_a_surrogate_on
from torchsaea.surrogates.names import SURROGATES

PROBLEM = ts.get_problem("dtlz2", 2, 4)
NEEDS_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


def test_everything_runs_on_a_stand_in_for_a_gpu():
    tests = Path(__file__).with_name("on_the_stand_in.py")
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", tests]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tests.parents[1])
    assert done.returncode == 0, done.stdout[-5000:]


@NEEDS_GPU
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", ts.algorithm_names())
def test_runs_and_resumes_on_cuda(name, dtype, tmp_path):
    first = ts.Study(PROBLEM, name).algorithm.n_initial
    for budget in (first + 3, first + 6):
        result = ts.minimize(PROBLEM, name, budget=budget, device="cuda", dtype=dtype, path=tmp_path)
    assert result.history.ok.sum() == budget


@NEEDS_GPU
@pytest.mark.parametrize("name", SURROGATES)
def test_a_surrogate_is_fitted_moved_and_loaded_on_cuda_as_on_the_cpu(name):
    check_a_surrogate_on(torch.device("cuda"), name)


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=NEEDS_GPU)])
@pytest.mark.parametrize(
    "surrogate", ["gp:steps=3", "gpytorch:steps=3", "botorch", "reduced:surrogate=kriging", "network:steps=3"]
)
@pytest.mark.usefixtures("short_botorch_fits")
def test_the_adapters_serve_a_gradient_search_in_float32(surrogate, device, tmp_path):
    algorithm = ts.algorithms.aof_de(surrogate=surrogate, population=8, generations=2, search="gradient")
    for budget in (10, 12):
        result = ts.minimize(PROBLEM, algorithm, budget=budget, device=device, dtype="float32", path=tmp_path)
    assert result.history.ok.sum() == 12


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"device": "cuda:99"}, "Valid here: cpu"),
        ({"device": "gpu"}, "Valid here: cpu"),
        ({"device": "mps"}, "no float64"),
        ({"dtype": "half"}, "float32"),
    ],
)
def test_a_missing_device_or_precision_is_refused(settings, message):
    with pytest.raises(ts.InputError, match=message):
        ts.minimize(PROBLEM, budget=10, **settings)


class HostReads(TorchFunctionMode):
    """Counts the calls that would make the CPU wait for a device."""

    count = 0

    def __torch_function__(self, func, types, args=(), kwargs=None):
        name = getattr(func, "__name__", "")
        reads = ("item", "tolist", "numpy", "cpu", "nonzero", "equal", "__bool__", "__int__", "__float__", "__index__")
        masked = name == "__getitem__" and getattr(args[1], "dtype", None) == torch.bool
        self.count += name in reads or masked
        return func(*args, **(kwargs or {}))


@pytest.mark.parametrize("spec", ["asf-de:f=0.5", "aof-de:f=0.5", "sfa-de:f=0.5", "asf-de:search=gradient", "auto"])
def test_a_longer_search_reads_no_more_from_the_device(spec, monkeypatch):
    problem, counts = ts.Problem(lambda x: [*PROBLEM.evaluate(x)[0], x[0] - 2], PROBLEM.bounds, 2, 1), []
    for steps in (2, 9):
        monkeypatch.setattr("torchsaea.algorithms.automatic.climb.ROUGH_STEPS", steps)
        options = "mutation=false" if spec == "auto" else f"population=12,generations={steps}"
        study = ts.Study(problem, f"{spec}{',' if ':' in spec else ':'}{options}")
        for trial in study.ask(12):
            study.tell(trial, problem.evaluate(trial.x))
        with HostReads() as reads:
            study.ask()
        counts.append((reads.count, study.algorithm.meter.predictions))
    assert 0 < counts[0][0] == counts[1][0] and counts[0][1] < counts[1][1]
