"""The papers' algorithms. Each takes any option of `Decomposition`."""

from collections.abc import Callable
from typing import Any

from torchsaea.algorithms.decomposition.optimiser import Decomposition
from torchsaea.common import options


def _preset(name: str, summary: str, **defaults: Any) -> Callable[..., Decomposition]:
    def make(**settings: Any) -> Decomposition:
        return options.build(Decomposition, name, defaults | settings)

    make.__doc__ = summary
    return make


_MOEAD_DE = {"search": "screen", "cr": 1.0, "delta": 0.9, "n_r": 2}
_MCEA_D = _MOEAD_DE | {"target": "class", "surrogate": "svm"}

asf_de = _preset("asf-de", "ASF/DE (Horaguchi et al.): DE on an RBF of each subproblem's Tchebycheff value.")
aof_de = _preset("aof-de", "AOF/DE (Horaguchi et al.): DE on an RBF of each objective.", target="objectives")
sfa_de = _preset("sfa-de", "ASF/DE with a model for each subproblem, of its own best points.", training="subproblem")
mcea_d = _preset("mcea-d", "MCEA/D (Sonoda and Nakata): an SVM for each subproblem screens DE's children.", **_MCEA_D)
moead = _preset("moead", "MOEA/D (Zhang and Li), with no model: neighbours are crossed.", target="none", search="sbx")
moead_de = _preset("moead-de", "MOEA/D-DE (Li and Zhang), with no model.", target="none", **_MOEAD_DE)
