"""Surrogates by name."""

import copy
from typing import Any

from torch import nn

from torchsaea.common import options
from torchsaea.common.errors import InputError, warn
from torchsaea.surrogates.adapters.sklearn_adapter import Sklearn

SURROGATES = {
    name: f"torchsaea.surrogates.{path}"
    for name, path in {
        "rbf": "rbf:RBF",
        "linear-rbf": "published.linear_rbf:LinearRBF",
        "gp": "gp.gp:GP",
        "gpytorch": "adapters.gpytorch_adapter:GPyTorch",
        "botorch": "adapters.botorch_adapter:BoTorch",
        "reduced": "reduced:Reduced",
        "quadratic-gp": "gp.quadratic_gp:QuadraticGP",
        "committee": "gp.committee:Committee",
        "kriging": "published.kriging:Kriging",
        "polynomial": "published.polynomial:Polynomial",
        "svr": "adapters.svr:SVR",
        "network": "network:Network",
        "mlp": "mlp:MLPEnsemble",
        "dropout": "published.dropout:DropoutNetwork",
        "heterogeneous": "published.ensemble:HeterogeneousEnsemble",
        "selection": "published.selection:Selection",
        "svm": "svm:SVM",
        "neighbours": "published.neighbours:NearestNeighbours",
        "logistic-network": "published.logistic:LogisticNetwork",
    }.items()
}


def make_surrogate(spec: Any, **settings: Any) -> nn.Module:
    """Return a new module from a name with options, an import path, a module or a scikit-learn estimator.

    `settings` are further options for a name or an import path.
    """
    if isinstance(spec, str):
        spec = _from_text(spec, settings)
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


def _from_text(spec: str, settings: dict[str, Any]) -> Any:
    """Return the object that a name or an import path stands for, made with its options and `settings`."""
    name, given = options.parse(spec)
    found = options.lookup("surrogate", name, SURROGATES)
    given |= settings

    # An option such as `surrogate.kernel` is for the model inside a wrapper.
    inner_keys = [key for key in given if key.startswith("surrogate.")]
    inner_options = {key.removeprefix("surrogate."): given.pop(key) for key in inner_keys}
    if inner_options:
        given["surrogate"] = make_surrogate(given.get("surrogate", "rbf"), **inner_options)

    is_model_already = hasattr(found, "fit") and not isinstance(found, type)
    if not is_model_already:
        return options.build(found, name, given)
    if given:
        warn(f"{name} is a model that is made already, so these options have no effect: {', '.join(given)}.")
    return found
