"""Algorithms by name."""

import copy
from typing import Any

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.built_in import BuiltIn
from torchsaea.common import options
from torchsaea.common.errors import InputError, warn
from torchsaea.surrogates.names import make_surrogate

ALGORITHMS = {
    name: f"torchsaea.algorithms.{path}"
    for name, path in {
        "auto": "automatic.auto:Auto",
        "asf-de": "decomposition.presets:asf_de",
        "aof-de": "decomposition.presets:aof_de",
        "sfa-de": "decomposition.presets:sfa_de",
        "mcea-d": "decomposition.presets:mcea_d",
        "moead": "decomposition.presets:moead",
        "moead-de": "decomposition.presets:moead_de",
        "random": "random_search:RandomSearch",
        "qparego": "baselines.bayesian:QParEGO",
        "qnehvi": "baselines.bayesian:QNEHVI",
        "rvea": "baselines.rvea:RVEA",
        "k-rvea": "baselines.k_rvea:KRVEA",
        "moead-ego": "baselines.moead_ego:MOEADEGO",
        "parego": "baselines.parego:ParEGO",
        "cps-moea": "baselines.cps_moea:CPSMOEA",
        "csea": "baselines.csea:CSEA",
        "edn-armoea": "baselines.edn_armoea:EDNARMOEA",
        "hee-moea": "baselines.hee_moea:HeEMOEA",
        "adsapso": "baselines.adsapso:ADSAPSO",
        "samao": "baselines.samao:SaMaO",
    }.items()
}
# The options that name a model. An option such as `surrogate.kernel=cubic` is passed on to that model.
MODEL_OPTIONS = ("surrogate", "constraint_surrogate")


def algorithm_names() -> list[str]:
    """List the built-in algorithms.

    Returns:
        Every name that `minimize` accepts. Each is also a function in `torchsaea.algorithms`, with `_` for `-`.

    Example:
        >>> import torchsaea as ts
        >>> ts.algorithm_names()[:3]
        ['auto', 'asf-de', 'aof-de']
    """
    return list(ALGORITHMS)


def make_algorithm(spec: Any) -> Algorithm:
    """An algorithm from an object, or from a name or import path with options.

    It warns of any option that the user chose and that cannot affect the run.
    """
    algorithm = _from_text(spec) if isinstance(spec, str) else spec
    if callable(algorithm) and hasattr(algorithm, "__name__"):
        raise InputError(f"Pass the algorithm that {algorithm.__name__} makes: {algorithm.__name__}().")
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"An algorithm is an Algorithm object or one of {', '.join(ALGORITHMS)}; not {algorithm!r}.")
    if isinstance(algorithm, BuiltIn):
        algorithm.warn_of_options(algorithm.options_without_effect())
    return algorithm


def _from_text(spec: str) -> Any:
    """The object that a name or an import path stands for, made with the options that follow it."""
    name, given = options.parse(spec)
    nested = {option: _take_nested(given, option) for option in MODEL_OPTIONS}
    found = options.lookup("algorithm", name, ALGORITHMS)
    if callable(found):
        algorithm = options.build(found, name, given)
    else:
        for option in given:
            warn(f"The option {option} has no effect, because {name} is an object that is made already.")
        # The copy keeps the nested options out of the user's own object.
        algorithm = copy.deepcopy(found) if isinstance(found, Algorithm) else found

    for option, settings in nested.items():
        if not settings:
            continue
        model_name = getattr(algorithm, option, None)
        if not isinstance(model_name, str):
            raise InputError(f"{name} has no {option} to take the option {option}.{next(iter(settings))}.")
        setattr(algorithm, option, make_surrogate(model_name, **settings))
        if isinstance(algorithm, BuiltIn):
            for key in settings:
                algorithm.note_nested_option(f"{option}.{key}")
    return algorithm


def _take_nested(given: dict[str, Any], option: str) -> dict[str, Any]:
    """Remove the entries such as `surrogate.kernel` from `given`, and return them without their prefix."""
    prefix = f"{option}."
    keys = [key for key in given if key.startswith(prefix)]
    return {key.removeprefix(prefix): given.pop(key) for key in keys}
