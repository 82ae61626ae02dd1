"""Other libraries' optimisers in a grid. Each runs its own loop, and we only answer and count its evaluations."""

from importlib import import_module
from importlib.util import find_spec

from torchsaea.algorithms.names import ALGORITHMS
from torchsaea.common import options
from torchsaea.common.errors import InputError
from torchsaea.experiments.peers.peer import Peer

# The module here, and its class, that serve each library.
ADAPTERS = {
    "optuna": ("optuna_samplers", "OptunaSampler"),
    "pymoo": ("pymoo_algorithms", "PymooAlgorithm"),
    "ddmtolab": ("ddmtolab_algorithms", "DDMTOLabAlgorithm"),
}


def find_peer(spec: str) -> Peer | None:
    """The optimiser at an import path with options, if its class is one of those libraries' or inherits from one."""
    name, given = options.parse(spec)
    if name.lower().partition(":")[0] in ALGORITHMS:
        return None
    package = name.replace(":", ".").partition(".")[0]
    if package in ADAPTERS and find_spec(package) is None:
        raise InputError(f"{name} needs a package that is not installed. Run: pip install {package}")
    # Importing DDMTOLab would otherwise switch off every warning of the process.
    with options.quiet_import():
        kind = options.lookup("algorithm", name, ALGORITHMS)
        packages = [parent.__module__.partition(".")[0] for parent in getattr(kind, "__mro__", ())]
        library = next((one for one in packages if one in ADAPTERS), None)
        if library is None:
            return None
        module, adapter = ADAPTERS[library]
        return getattr(import_module(f"{__name__}.{module}"), adapter)(kind, given)
