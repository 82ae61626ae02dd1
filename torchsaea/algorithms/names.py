"""Algorithms by name."""

from typing import Any

from torchsaea.algorithms.base import Algorithm
from torchsaea.common import options
from torchsaea.common.errors import InputError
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


def algorithm_names() -> list[str]:
    """Every name that `minimize` accepts."""
    return list(ALGORITHMS)


def make_algorithm(spec: Any) -> Algorithm:
    """An algorithm from an object, or from a name or import path with options.

    An option such as `surrogate.kernel=cubic` goes to the surrogate.
    """
    if isinstance(spec, str):
        name, given = options.parse(spec)
        nested = {key.removeprefix("surrogate."): given.pop(key) for key in list(given) if key.startswith("surrogate.")}
        spec = options.lookup("algorithm", name, ALGORITHMS)
        if callable(spec):
            spec = options.build(spec, name, given)
        if nested:
            if not isinstance(getattr(spec, "surrogate", None), str):
                raise InputError(f"{name} has no surrogate to take the option surrogate.{next(iter(nested))}.")
            spec.surrogate = make_surrogate(spec.surrogate, **nested)
    if callable(spec) and hasattr(spec, "__name__"):
        raise InputError(f"Pass the algorithm that {spec.__name__} makes: {spec.__name__}().")
    if not isinstance(spec, Algorithm):
        raise InputError(f"An algorithm is an Algorithm object or one of {', '.join(ALGORITHMS)}; not {spec!r}.")
    return spec
