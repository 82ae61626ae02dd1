"""The papers' algorithms. Each takes any option of `Decomposition`."""

from typing import Any

from torchsaea import options
from torchsaea.algorithms.decomposition.optimiser import Decomposition

_MOEAD_DE = {"search": "screen", "cr": 1.0, "delta": 0.9, "n_r": 2}


def asf_de(**settings: Any) -> Decomposition:
    """ASF/DE (Horaguchi et al.): DE on an RBF of each subproblem's Tchebycheff value."""
    return options.build(Decomposition, "asf-de", settings)


def aof_de(**settings: Any) -> Decomposition:
    """AOF/DE (Horaguchi et al.): DE on an RBF of each objective."""
    return options.build(Decomposition, "aof-de", {"target": "objectives"} | settings)


def sfa_de(**settings: Any) -> Decomposition:
    """ASF/DE with a model of its own for each subproblem, trained on that subproblem's best points."""
    return options.build(Decomposition, "sfa-de", {"training": "subproblem"} | settings)


def mcea_d(**settings: Any) -> Decomposition:
    """MCEA/D (Sonoda and Nakata): an SVM for each subproblem screens MOEA/D-DE's children."""
    return options.build(Decomposition, "mcea-d", _MOEAD_DE | {"target": "class", "surrogate": "svm"} | settings)


def moead(**settings: Any) -> Decomposition:
    """MOEA/D (Zhang and Li), with no model: simulated binary crossover between neighbours."""
    return options.build(Decomposition, "moead", {"target": "none", "search": "sbx"} | settings)


def moead_de(**settings: Any) -> Decomposition:
    """MOEA/D-DE (Li and Zhang), with no model."""
    return options.build(Decomposition, "moead-de", _MOEAD_DE | {"target": "none"} | settings)
