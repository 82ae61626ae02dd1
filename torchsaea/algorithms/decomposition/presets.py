"""The papers' algorithms. Each takes any option of `Decomposition`."""

from typing import Any

from torchsaea.algorithms.decomposition.optimiser import Decomposition
from torchsaea.common import options

# The settings of MOEA/D-DE, which MCEA/D keeps.
_MOEAD_DE = {"search": "screen", "cr": 1.0, "delta": 0.9, "n_r": 2}


def _preset(name: str, preset: dict[str, Any], settings: dict[str, Any]) -> Decomposition:
    """The optimiser with a preset's options, over which the user's `settings` take precedence."""
    algorithm: Decomposition = options.build(Decomposition, name, preset | settings)
    algorithm.note_options(given=list(settings), preset=preset)
    return algorithm


def asf_de(**settings: Any) -> Decomposition:
    """ASF/DE (Horaguchi et al.): DE on an RBF of each subproblem's Tchebycheff value.

    Example:
        >>> import torchsaea as ts
        >>> ts.algorithms.asf_de(training="all").training
        'all'
    """
    return _preset("asf-de", {}, settings)


def aof_de(**settings: Any) -> Decomposition:
    """AOF/DE (Horaguchi et al.): DE on an RBF of each objective.

    Example:
        >>> import torchsaea as ts
        >>> ts.algorithms.aof_de(surrogate="gp").target
        'objectives'
    """
    return _preset("aof-de", {"target": "objectives"}, settings)


def sfa_de(**settings: Any) -> Decomposition:
    """ASF/DE with a model for each subproblem, of its own best points.

    Example:
        >>> import torchsaea as ts
        >>> ts.algorithms.sfa_de(generations=10).training
        'subproblem'
    """
    return _preset("sfa-de", {"training": "subproblem"}, settings)


def mcea_d(**settings: Any) -> Decomposition:
    """MCEA/D (Sonoda and Nakata): an SVM for each subproblem screens DE's children.

    Example:
        >>> import torchsaea as ts
        >>> ts.algorithms.mcea_d(r_max=50).surrogate
        'svm'
    """
    return _preset("mcea-d", _MOEAD_DE | {"target": "class", "surrogate": "svm"}, settings)


def moead(**settings: Any) -> Decomposition:
    """MOEA/D (Zhang and Li), with no model: neighbours are crossed.

    Example:
        >>> import torchsaea as ts
        >>> ts.algorithms.moead(population=20).search
        'sbx'
    """
    return _preset("moead", {"target": "none", "search": "sbx"}, settings)


def moead_de(**settings: Any) -> Decomposition:
    """MOEA/D-DE (Li and Zhang), with no model.

    Example:
        >>> import torchsaea as ts
        >>> ts.algorithms.moead_de(population=20).n_r
        2
    """
    return _preset("moead-de", _MOEAD_DE | {"target": "none"}, settings)
