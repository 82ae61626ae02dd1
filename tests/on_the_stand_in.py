"""Tests on the stand-in for a GPU. `test_devices.py` runs them, in a process of their own."""

import numpy as np
import pytest
import torch

import torchsaea as ts
from tests import stand_in
from tests.algorithms.test_contract import SPECS
from tests.on_a_device import check_a_surrogate_on
from torchsaea.operators.random import Random
from torchsaea.surrogates.names import SURROGATES, make_surrogate

stand_in.install()
DEVICE = torch.device(stand_in.NAME, 0)


def counted(work):
    stand_in.COUNTS.clear()
    work()
    return dict(stand_in.COUNTS)


def test_the_stand_in_keeps_a_gpus_rules():
    remote = torch.arange(3.0, device=DEVICE)
    assert (remote * torch.tensor(2.0)).tolist() == [0, 2, 4]
    assert counted(lambda: (remote[remote > 0], bool(remote[0]), remote.cpu()))["reads"] == 3
    with pytest.raises(RuntimeError, match="same device"):
        remote + torch.ones(3)
    with pytest.raises(TypeError, match="numpy"):
        remote.numpy()


def workshop(design):
    if design["a"] > 0.85:
        raise RuntimeError("mesh error")
    return {
        "mass": design["a"] + design["n"],
        "life": design["b"] * design["n"] + len(design["m"]),
        "heat": design["b"],
    }


PROBLEM = ts.Problem(
    workshop,
    variables={"a": ts.Real(0, 1), "b": ts.Real(0, 1), "n": ts.Integer(1, 9), "m": ts.Choice(["al", "steel"])},
    objectives={"mass": "min", "life": "max"},
    require=["a + b <= 1.6", "heat <= 0.8"],
)


@pytest.mark.parametrize("spec", [spec.replace("qnehvi:", "qnehvi:surrogate=gp,surrogate.steps=3,") for spec in SPECS])
@pytest.mark.usefixtures("short_climbs", "short_botorch_fits")
def test_an_algorithm_runs_and_resumes_with_rules_constraints_and_failures(spec, tmp_path):
    budget = ts.Study(PROBLEM, spec).algorithm.n_initial + 1
    for more in (0, 1):
        result = ts.minimize(PROBLEM, spec, budget=budget + more, device=DEVICE, dtype="float32", path=tmp_path)
    with stand_in.out_of_the_way():
        on_cpu = ts.minimize(PROBLEM, spec, budget=budget + 1, dtype="float32")
    assert len(result.history) == budget + 1
    assert np.allclose(result.history.X, on_cpu.history.X, atol=1e-3)


@pytest.mark.parametrize("name", SURROGATES)
def test_a_surrogate_is_fitted_moved_and_loaded_as_on_the_cpu(name):
    check_a_surrogate_on(DEVICE, name)


@pytest.mark.parametrize("loss", ["mse", "logistic", "pairwise"])
def test_a_networks_reads_do_not_grow_with_its_steps_nor_a_steps_operations_with_its_members(loss):
    X = Random(0, device=DEVICE).uniform(20, 3)
    Y = (X - 0.5).sign()

    def cost_of_two_steps(members):
        short, long = (ts.surrogates.Network(members=members, steps=steps, loss=loss) for steps in (1, 3))
        before = counted(lambda: short.fit(X, Y))
        after = counted(lambda: long.fit(X, Y))
        return {kind: after[kind] - before.get(kind, 0) for kind in after}

    few = cost_of_two_steps(members=2)
    assert few["operations"] > 0 and not few.get("reads")
    assert cost_of_two_steps(members=5) == few


@pytest.mark.parametrize("kernel", ["rbf", "matern"])
def test_gps_operations_do_not_grow_with_its_outputs_nor_its_reads_with_its_steps(kernel):
    def cost(outputs, steps):
        rng = Random(0, device=DEVICE)
        X = rng.uniform(20, 3)
        Y = X @ rng.uniform(3, outputs)
        return counted(lambda: make_surrogate("gp", kernel=kernel, steps=steps).fit(X, Y))

    assert cost(2, 2) == cost(11, 2)
    assert cost(2, 2)["reads"] == cost(2, 5)["reads"]


@pytest.mark.parametrize("constant", ["minimum-norm", "zero-sum", "none"])
def test_a_batch_of_rbfs_takes_no_more_operations_than_two(constant):
    def cost(members):
        X = Random(0, device=DEVICE).uniform(members, 10, 3)
        return counted(lambda: make_surrogate("rbf", constant=constant).fit(X, X))

    assert cost(2) == cost(9)


def test_timers_wait_for_the_device():
    algorithm = ts.Study(PROBLEM, "aof-de", device=DEVICE).algorithm
    X = algorithm.rng.uniform(5, 2)
    model = algorithm.make_model("rbf")
    assert counted(lambda: algorithm.fit(model, X, X))["synchronisations"] == 2
    assert counted(lambda: algorithm.predict(model, X))["synchronisations"] == 2
