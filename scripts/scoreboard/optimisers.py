"""The peers of the scoreboard: each one's set-up, the cases that it takes part in, and how it is run."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
from cases import Case

import torchsaea as ts

DDMTOLAB = "ddmtolab.Algorithms.STMO"
FOR_AX = "bbob/11/10/12 bbob/22/5/12 bbob-biobj/13/5/12 bbob-constrained/9/5/12"


class Optimiser(NamedTuple):
    package: str
    set_up: str  # its name with options, as an experiment's file would give it
    takes: Callable[[Case], bool] = lambda case: True
    budget: int = 600  # the most evaluations that it is given

    @property
    def version(self) -> str:
        return ts.__version__ if self.package == "torchsaea" else version(self.package)

    def run(self, problem: ts.Problem, budget: int, seed: int) -> ts.Result:
        with warnings.catch_warnings(action="ignore"):
            if self.package == "torchsaea":
                return ts.minimize(problem, self.set_up, budget=budget, seed=seed)
            if self.package == "ax-platform":
                return _ax(problem, budget, seed)
            if self.package == "cma":
                return _lq_cma(problem, budget, seed)
            # An earlier release of torchsaea may be the one that is scored, so this is imported only for a peer.
            from torchsaea.experiments.peers import find_peer

            peer = find_peer(self.set_up)
            assert peer is not None
            return peer.run(problem, budget, seed, batch_size=1).result()


def _lq_cma(problem: ts.Problem, budget: int, seed: int) -> ts.Result:
    """lq-CMA-ES (Hansen, 2019), with restarts. It starts at random in the middle 80% of the box, with σ of a fifth."""
    import cma

    from torchsaea.experiments.peers.evaluator import Evaluator, Finished
    from torchsaea.simulators.attempts import attempt

    evaluator = Evaluator(problem, budget, partial(attempt, problem))
    rng = np.random.default_rng(seed)

    def objective(u: np.ndarray) -> float:
        return evaluator(problem.space.decode(np.array([u]))).F[0, 0]

    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
    with suppress(Finished):
        cma.fmin_lq_surr2(objective, lambda: rng.uniform(0.1, 0.9, problem.n_var), 0.2, options, restarts=100)
    return evaluator.result()


def _ax(problem: ts.Problem, budget: int, seed: int) -> ts.Result:
    """Ax's default strategy, one trial at a time, on a problem whose variables are real and objectives minimised."""
    from ax.api.client import Client
    from ax.api.configs import RangeParameterConfig

    from torchsaea.experiments.peers.evaluator import Evaluator, Finished
    from torchsaea.simulators.attempts import attempt

    evaluator = Evaluator(problem, budget, partial(attempt, problem))
    variables = [f"x{index}" for index in range(problem.n_var)]
    objectives = [f"f{index}" for index in range(problem.n_obj)]
    constraints = [f"g{index}" for index in range(problem.n_constr)]
    client = Client(random_seed=seed)
    client.configure_experiment([RangeParameterConfig(name, (0, 1), "float") for name in variables])
    client.configure_optimization(", ".join(f"-{name}" for name in objectives), [f"{g} <= 0" for g in constraints])
    with suppress(Finished):
        for _ in range(budget):
            ((trial, design),) = client.get_next_trials(max_trials=1).items()
            outcome = evaluator(problem.space.decode(np.array([[design[name] for name in variables]])))
            values = [*outcome.F[0], *outcome.G[0]]
            client.complete_trial(trial, dict(zip(objectives + constraints, map(float, values), strict=True)))
    return evaluator.result()


def _among(names: str) -> Callable[[Case], bool]:
    """For a peer that is too slow for more than a few problems."""
    return lambda case: case.name in names.split()


def _is_bbob(case: Case) -> bool:
    return case.name.startswith("bbob/")


def _is_small(case: Case) -> bool:
    return case.name.startswith("bbob") or case.family == "real"


def _is_real(case: Case) -> bool:
    return "/" not in case.name


def _is_maf(case: Case) -> bool:
    return case.name.startswith("maf")


def _is_maf_of_50(case: Case) -> bool:
    return case.family == "MaF"


def _is_mw(case: Case) -> bool:
    return case.family == "MW"


def _is_maf_or_mw(case: Case) -> bool:
    return _is_maf(case) or _is_mw(case)


# DDMTOLab's default initial sample of 11 D - 1 would take the whole budget with 50 variables, so it is set to 100.
PEERS = {
    "GPSampler": Optimiser("optuna", "optuna.samplers:GPSampler:deterministic_objective=true", _is_small, budget=60),
    "Ax": Optimiser("ax-platform", "Client", _among(FOR_AX), budget=60),
    "lq-CMA-ES": Optimiser("cma", "fmin_lq_surr2", _is_bbob),
    # The default population of 100 would spend the budget on three generations.
    "NSGA-II": Optimiser("pymoo", "pymoo.algorithms.moo.nsga2:NSGA2:pop_size=20", _is_real),
    "ASF-DE": Optimiser("torchsaea", "asf-de", _is_maf_or_mw),
    "MCEA-D": Optimiser("torchsaea", "mcea-d", _is_maf_or_mw),
    "SAEA-DBLL": Optimiser("ddmtolab", f"{DDMTOLAB}.SAEA_DBLL:SAEA_DBLL:n_initial=100", _is_maf),
    "PIEA": Optimiser("ddmtolab", f"{DDMTOLAB}.PIEA:PIEA:n_initial=100", _is_maf),
    "PC-SAEA": Optimiser("ddmtolab", f"{DDMTOLAB}.PCSAEA:PCSAEA:n_initial=100", _is_maf_of_50),
    "KTS": Optimiser("ddmtolab", f"{DDMTOLAB}.KTS:KTS", _is_mw),
    "PEA": Optimiser("ddmtolab", f"{DDMTOLAB}.PEA:PEA", _is_mw),
}
