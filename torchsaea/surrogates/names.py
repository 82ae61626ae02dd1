"""Surrogates by name."""

import copy
from typing import Any

from torch import nn

from torchsaea import options
from torchsaea.errors import InputError
from torchsaea.surrogates.adapter import Sklearn

SURROGATES = {
    name: f"torchsaea.surrogates.{path}"
    for name, path in {
        "rbf": "rbf:RBF",
        "linear-rbf": "linear_rbf:LinearRBF",
        "gp": "gp:GP",
        "gpytorch": "gpytorch_adapter:GPyTorch",
        "botorch": "botorch_adapter:BoTorch",
        "reduced": "reduced:Reduced",
        "quadratic-gp": "quadratic_gp:QuadraticGP",
        "committee": "committee:Committee",
        "kriging": "kriging:Kriging",
        "polynomial": "polynomial:Polynomial",
        "svr": "adapter:svr",
        "mlp": "mlp:MLPEnsemble",
        "dropout": "dropout:DropoutNetwork",
        "heterogeneous": "ensemble:HeterogeneousEnsemble",
        "selection": "selection:Selection",
        "svm": "svm:SVM",
        "neighbours": "neighbours:NearestNeighbours",
        "logistic-network": "logistic:LogisticNetwork",
    }.items()
}


def make_surrogate(spec: Any, **settings: Any) -> nn.Module:
    """A new module from a name with options, an import path, a module or a scikit-learn estimator."""
    if isinstance(spec, str):
        name, given = options.parse(spec)
        spec, given = options.lookup("surrogate", name, SURROGATES), given | settings
        if nested := {key.partition(".")[2]: given.pop(key) for key in list(given) if key.startswith("surrogate.")}:
            given["surrogate"] = make_surrogate(given.get("surrogate", "rbf"), **nested)
        if not hasattr(spec, "fit") or isinstance(spec, type):
            spec = options.build(spec, name, given)
    if isinstance(spec, nn.Module) and hasattr(spec, "fit"):
        return copy.deepcopy(spec)
    if isinstance(spec, type):
        raise InputError(f"{spec.__name__} is a class. Pass an instance of it: {spec.__name__}().")
    if isinstance(spec, nn.Module):
        raise InputError(f"A surrogate needs a method fit(X, Y), which {type(spec).__name__} lacks.")
    if hasattr(spec, "get_params"):
        return Sklearn(spec)
    raise InputError(
        f"A surrogate is a torch module with fit(X, Y) and forward(X), a scikit-learn estimator, or one of "
        f"{', '.join(SURROGATES)}; not {spec!r}."
    )
