"""One run of a grid, and what identifies it."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from torchsaea.common import limits, options

# Settings of a grid that an algorithm may also carry as options of its own, as in "asf-de:batch_size=8".
SETTINGS = ("batch_size", "device", "dtype")


class Case(NamedTuple):
    """A problem, by its label, with its sizes. A problem that has no label goes by its name and options."""

    problem: str
    n_obj: int
    n_var: int

    def __str__(self) -> str:
        return f"{self.problem} (M = {self.n_obj}, D = {self.n_var})"


@dataclass(frozen=True)
class Run:
    """One cell of the grid. Runs with equal keys have equal results."""

    problem: str  # its name and options
    n_obj: int
    n_var: int
    algorithm: str  # its name and options
    seed: int
    budget: int
    batch_size: int
    device: str = "cpu"
    dtype: str = "float64"
    reference: tuple[float, ...] = ()  # the grid's point, if the algorithm takes one
    label: str = field(default="", compare=False)
    problem_label: str = field(default="", compare=False)
    # The size of its probes. They never change a run, so this is no part of the key.
    probe: int = field(default=0, compare=False)

    @property
    def case(self) -> Case:
        return Case(self.problem_label or self.problem, self.n_obj, self.n_var)

    @property
    def key(self) -> str:
        identity = [self.problem, self.n_obj, self.n_var, self.algorithm, self.seed, self.budget, self.batch_size]
        # One GPU stands for another. Defaults are left out, so that the runs of format 1 keep their keys.
        further = [self.device.partition(":")[0], self.dtype, self.reference]
        return digest(identity + (further if further != ["cpu", "float64", ()] else []))

    def describe(self) -> dict[str, Any]:
        """As results name it: `algorithm` and `problem` are labels, for `spec` and `problem_spec`."""
        described = vars(self) | {"algorithm": self.label, "spec": self.algorithm}
        described |= {"problem": self.case.problem, "problem_spec": self.problem}
        for name in ("label", "problem_label", "probe"):
            del described[name]
        return described


def digest(identity: Any) -> str:
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:24]


def split_settings(spec: str) -> tuple[str, dict[str, Any]]:
    """An algorithm's name with its own options, and the `SETTINGS` that were among them."""
    name, given = options.parse(spec)
    settings = {key: given.pop(key) for key in SETTINGS if key in given}
    if not settings:
        return spec, {}
    limits.whole_number(f"batch_size in {spec!r}", settings.get("batch_size", 1), 1, limits.POPULATION)
    rest = ",".join(f"{key}={value}" for key, value in given.items())
    settings = {key: value if key == "batch_size" else str(value) for key, value in settings.items()}
    return f"{name}:{rest}" if rest else name, settings
