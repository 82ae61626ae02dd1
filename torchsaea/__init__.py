"""Surrogate-assisted multi-objective optimisation of expensive functions, in PyTorch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchsaea.version import __version__ as __version__

if TYPE_CHECKING:
    from torchsaea import algorithms, experiments, integrations, operators, report, surrogates
    from torchsaea.algorithms.names import algorithm_names
    from torchsaea.common.errors import EvaluationError, InputError
    from torchsaea.indicators import hypervolume, igd, igd_plus
    from torchsaea.problems.benchmarks import get_problem, problem_names
    from torchsaea.problems.problem import Problem
    from torchsaea.problems.trial import Trial
    from torchsaea.problems.variables.kinds import Choice, Integer, Real
    from torchsaea.results.result import Result, load
    from torchsaea.simulators.command.command import Command
    from torchsaea.simulators.slurm.settings import Slurm
    from torchsaea.study.minimize import minimize
    from torchsaea.study.study import Study

__all__ = [
    "Choice",
    "Command",
    "EvaluationError",
    "InputError",
    "Integer",
    "Problem",
    "Real",
    "Result",
    "Slurm",
    "Study",
    "Trial",
    "algorithm_names",
    "algorithms",
    "experiments",
    "get_problem",
    "hypervolume",
    "igd",
    "igd_plus",
    "integrations",
    "load",
    "minimize",
    "operators",
    "problem_names",
    "report",
    "surrogates",
]

# Names load on first use, so that `torchsaea --help` and worker processes do not wait for torch.
_HOMES = {
    "algorithms.names": ["algorithm_names"],
    "common.errors": ["EvaluationError", "InputError"],
    "indicators": ["hypervolume", "igd", "igd_plus"],
    "problems.benchmarks": ["get_problem", "problem_names"],
    "simulators.command.command": ["Command"],
    "simulators.slurm.settings": ["Slurm"],
    "problems.problem": ["Problem"],
    "problems.variables.kinds": ["Choice", "Integer", "Real"],
    "problems.trial": ["Trial"],
    "study.minimize": ["minimize"],
    "results.result": ["Result", "load"],
    "study.study": ["Study"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
