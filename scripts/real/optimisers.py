"""Each optimiser in its usual set-up, as a function that spends a budget through a `Record`."""

import time
from typing import Any

import numpy as np

import torchsaea as ts


class Record:
    """Evaluates designs and keeps them, with objectives minimised. A failure has NaN for all its values."""

    def __init__(self, problem: ts.Problem) -> None:
        self.problem, self.seconds = problem, 0.0
        self.X: list[np.ndarray] = []
        self.values: list[np.ndarray] = []

    def __call__(self, x: Any) -> tuple[np.ndarray, np.ndarray]:
        problem, started = self.problem, time.process_time()
        try:
            values = problem.evaluate(x := np.array(x, dtype=float))[0]
        except (ArithmeticError, LookupError, ValueError):
            values = np.full(problem.n_obj + problem.n_constr, np.nan)
        values[: problem.n_obj] *= problem.signs
        self.X.append(x)
        self.values.append(values)
        self.seconds += time.process_time() - started
        return values[: problem.n_obj], values[problem.n_obj :]


def ours(record: Record, algorithm: Any, budget: int, seed: int) -> None:
    study = ts.Study(record.problem, algorithm, seed=seed, budget=budget)
    for _ in range(budget):
        (trial,) = study.ask()
        f, g = record(trial.x)
        if np.isfinite(values := np.r_[f * record.problem.signs, g]).all():
            study.tell(trial, values)
        else:
            study.fail(trial, "no result")


def by_optuna(record: Record, name: str, budget: int, seed: int) -> None:
    """TPE or GPSampler, told the constraints, each variable's kind, and that there is no noise."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = (
        optuna.samplers.TPESampler(seed=seed, multivariate=True)
        if name == "tpe"
        else optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    )

    def suggest(trial: Any, name: str, kind: Any) -> Any:
        if isinstance(kind, ts.Choice):
            return trial.suggest_categorical(name, range(len(kind.options)))
        if isinstance(kind, ts.Integer):
            return trial.suggest_int(name, kind.low, kind.high)
        return trial.suggest_float(name, kind.low, kind.high, log=kind.log)

    def objectives(trial: Any) -> list[float]:
        f, g = record([suggest(trial, *variable) for variable in record.problem.variables.items()])
        for index, value in enumerate(np.nan_to_num(g, nan=1.0).tolist()):
            trial.set_constraint(str(index), value)
        return f.tolist()

    optuna.create_study(directions=["minimize"] * record.problem.n_obj, sampler=sampler).optimize(objectives, budget)


def nsga2(record: Record, population: int, budget: int, seed: int, start: np.ndarray | None = None) -> None:
    """pymoo's NSGA-II, or its operators for mixed variables. `start` (population, n_var) is its first generation."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core import mixed, variable
    from pymoo.core.population import Population
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    problem = record.problem
    kinds = list(problem.variables.values())
    logged, plain = [getattr(kind, "log", False) for kind in kinds], all(isinstance(kind, ts.Real) for kind in kinds)

    def searched(X: np.ndarray) -> np.ndarray:
        return np.log(X, out=X.copy(), where=logged)

    def gene(kind: Any, bounds: np.ndarray) -> Any:
        if isinstance(kind, ts.Choice):
            return variable.Choice(options=list(range(len(kind.options))))
        return (variable.Integer if isinstance(kind, ts.Integer) else variable.Real)(bounds=tuple(bounds))

    class Wrapped(ElementwiseProblem):
        def _evaluate(self, genes: Any, out: dict[str, Any]) -> None:
            x = np.array(genes if plain else [genes[name] for name in problem.variables], dtype=float)
            values = record(np.exp(x, out=x, where=logged).clip(*problem.bounds.T))
            out["F"], out["G"] = (np.nan_to_num(part, nan=1e12) for part in values)

    sizes, bounds = {"n_obj": problem.n_obj, "n_ieq_constr": problem.n_constr}, searched(problem.bounds.T)
    settings: dict[str, Any] = {}
    if plain:
        wrapped = Wrapped(n_var=problem.n_var, xl=bounds[0], xu=bounds[1], **sizes)
    else:
        wrapped = Wrapped(vars=dict(zip(problem.variables, map(gene, kinds, bounds.T), strict=True)), **sizes)
        unique = mixed.MixedVariableDuplicateElimination()
        settings = {"sampling": mixed.MixedVariableSampling(), "eliminate_duplicates": unique}
        settings["mating"] = mixed.MixedVariableMating(eliminate_duplicates=unique)
    if start is not None:
        rows = [x if plain else dict(zip(problem.variables, x, strict=True)) for x in searched(start)]
        settings["sampling"] = Population.new(X=np.array(rows))
    minimize(wrapped, NSGA2(pop_size=population, **settings), ("n_eval", budget), seed=seed)
