"""The check of a surrogate that runs both on the stand-in for a GPU and on a real one."""

import copy

import torch

from tests.surrogates.regression_data import few_steps
from torchsaea.operators.random import Random
from torchsaea.surrogates.base import has_moments
from torchsaea.surrogates.names import make_surrogate

TRAINED_IN_STEPS = ("gp", "gpytorch", "mlp", "network", "dropout", "logistic-network")
X = Random(0).uniform(20, 3)
Y = torch.stack([X[:, 0] - X[:, 1], X[:, 2] ** 2 - 0.3], 1)


def check_a_surrogate_on(device, name):
    """A fit on `device`, a fit that is moved there or back, and one that is loaded across, all predict alike."""

    def make(place):
        settings = {"steps": 2} if name in TRAINED_IN_STEPS else {}
        if name == "botorch":
            settings = {"trainer": few_steps}
        return make_surrogate(name, **settings).to(place)

    def fitted(place):
        model = make(place)
        targets = Y.sign() if model.is_classifier else Y
        model.fit(X.to(place), targets.to(place))
        return model

    def loaded(place, source):
        model = make(place)
        model.load_state_dict(source.state_dict())
        return model

    def answers(model, place):
        points = (0.9 * X).to(place)
        values = torch.stack(model.moments(points)) if has_moments(model) else model(points)
        for tensor in [values, *model.parameters(), *model.buffers()]:
            assert tensor.device.type == torch.device(place).type
        return values.cpu()

    on_cpu = fitted("cpu")
    on_device = fitted(device)
    cases = {
        "moved there": (copy.deepcopy(on_cpu).to(device), device),
        "moved back": (copy.deepcopy(on_device).to("cpu"), "cpu"),
        "loaded there": (loaded(device, on_cpu), device),
        "loaded back": (loaded("cpu", on_device), "cpu"),
        "fitted there": (on_device, device),
    }
    expected = answers(on_cpu, "cpu")
    for case, (model, place) in cases.items():
        assert torch.allclose(answers(model, place), expected, atol=1e-3), case
