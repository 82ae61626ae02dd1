"""A search on a model returns points within the rules, so that what is evaluated is what the model was asked about."""

import pytest
import torch

import torchsaea as ts
from torchsaea.algorithms.names import make_algorithm

BAYESIAN = "initial=12,restarts=2,raw_samples=16,mc_samples=4,iterations=5"
SMALL = "population=12,generations=2"
SPECS = [
    *(f"{name}:{SMALL}" for name in ("asf-de", "aof-de", "hee-moea", "adsapso", "samao")),
    *(f"{name}:{SMALL},surrogate.rounds=1" for name in ("k-rvea", "moead-ego")),
    *(f"{name}:{SMALL},surrogate.steps=5" for name in ("csea", "edn-armoea")),
    f"asf-de:{SMALL},search=gradient",
    "mcea-d:population=12",
    "cps-moea:population=12",
    "parego:population=12,candidates=60,surrogate.rounds=1",
    f"qparego:{BAYESIAN}",
    f"qnehvi:{BAYESIAN}",
]


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec.partition(":")[0])
def test_proposals_keep_the_rules_before_the_study_mends_them(spec, monkeypatch):
    rules, points = ["x1 + x2 + x3 == 1", "x4 <= x1 + 0.2", "x4**2 + x5**2 <= 0.6"], []
    problem = ts.Problem(lambda x: [x[0] - x[3] - x[4], x[1] - x[3]], [(0, 1)] * 5, 2, require=rules)
    kind = type(make_algorithm(spec))
    propose = kind.propose
    monkeypatch.setattr(kind, "propose", lambda *arguments: points.append(propose(*arguments)) or points[-1])
    ts.minimize(problem, spec, budget=15 if "samao" in spec else 13)
    X = torch.cat(points)
    assert (X[:, :3].sum(1) - 1).abs().max() < 0.01
    assert (X[:, 3] - X[:, 0]).max() < 0.21 and X[:, 3:].square().sum(1).max() < 0.61
