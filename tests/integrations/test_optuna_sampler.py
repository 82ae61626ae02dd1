import pickle

import numpy as np
import pytest

import torchsaea as ts

optuna = pytest.importorskip("optuna")
optuna.logging.set_verbosity("ERROR")
Sampler = ts.integrations.OptunaSampler
# For the tests of how trials reach the algorithm, which need a good search, but not the default one.
LEAN = "auto:surrogate=quadratic-gp,warp=false"
pytestmark = pytest.mark.filterwarnings("error:.* is drawn at random")


def bowl(trial):
    return sum((trial.suggest_float(name, -1, 1) - 0.3) ** 2 for name in "abc")


def params_of(study):
    return [tuple(trial.params.values()) for trial in study.trials]


def test_every_kind_of_parameter_is_optimised():
    def objective(trial):
        rate, depth = trial.suggest_float("rate", 1e-5, 1, log=True), trial.suggest_int("depth", 2, 20, step=2)
        share, size = trial.suggest_float("share", 0.1, 0.7, step=0.1), trial.suggest_int("size", 1, 1000, log=True)
        kind, _ = trial.suggest_categorical("kind", [None, "a", 3]), trial.suggest_int("fixed", 4, 4)
        misses = [np.log10(rate) / 3 + 1, depth / 12 - 1, share - 0.3, np.log10(size) / 2 - 1, kind is not None]
        return -sum(miss**2 for miss in misses)

    study = optuna.create_study(direction="maximize", sampler=Sampler(seed=0))
    study.optimize(objective, 50)
    assert study.best_value > -0.03


@pytest.mark.parametrize("by_function", [False, True])
def test_constraints_steer_the_search_and_reach_optuna(by_function):
    if not (by_function or hasattr(optuna.Trial, "set_constraint")):
        pytest.skip("needs Optuna 5")

    def margins(trial):
        return [1.5 - trial.params["x"] - trial.params["y"]]

    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        if not by_function:
            trial.set_constraint("reach", *margins(trial))
        return x, -y

    sampler = Sampler(LEAN, seed=1, constraints_func=margins if by_function else None)
    study = optuna.create_study(directions=["minimize", "maximize"], sampler=sampler)
    study.optimize(objective, 35)
    front = np.array([margins(trial) for trial in study.best_trials])
    assert len(front) > 8 and front.max() <= 0 and np.median(front) > -0.03


def test_workers_that_share_only_the_storage_and_a_seed(tmp_path):
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(str(tmp_path / "log")))
    optuna.create_study(storage=storage, study_name="s")
    workers = [optuna.load_study(storage=storage, study_name="s", sampler=Sampler(LEAN, seed=0)) for _ in range(3)]
    for _ in range(10):
        trials = [study.ask() for study in workers]
        for study, trial, value in reversed(list(zip(workers, trials, map(bowl, trials), strict=True))):
            study.tell(trial, value)
    assert len(set(params_of(workers[0]))) == 30
    # Ten trials of its own would not have ended a worker's first design.
    assert workers[0].best_value < 1e-3
    late = optuna.load_study(storage=storage, study_name="s", sampler=pickle.loads(pickle.dumps(workers[0].sampler)))
    late.optimize(bowl, 6)
    # The optimum is known, so it explores about it. Random trials would have a median of 1.2.
    assert np.median([trial.value for trial in late.trials[-6:]]) < 0.4


def test_threads():
    study = optuna.create_study(sampler=Sampler(LEAN, seed=0))
    study.optimize(bowl, 30, n_jobs=3)
    assert len(set(params_of(study))) == 30 and study.best_value < 0.01


@pytest.mark.usefixtures("short_climbs")
def test_a_seed_fixes_the_trials():
    studies = [optuna.create_study(sampler=Sampler(seed=seed)) for seed in (5, 5, 6)]
    for study in studies:
        study.optimize(bowl, 13)
    assert params_of(studies[0]) == params_of(studies[1]) != params_of(studies[2])


def test_failed_pruned_and_enqueued_trials():
    def objective(trial):
        value = bowl(trial)
        if trial.number % 7 == 3:
            raise [optuna.TrialPruned, RuntimeError][trial.number % 2]
        return np.inf if trial.number == 5 else value

    study = optuna.create_study(sampler=Sampler(LEAN, seed=0))
    study.optimize(objective, 8, catch=RuntimeError)
    for params in [{"a": -1.0}, {"a": 1.0, "b": 1.0, "c": 1.0}, {"a": 5.0}]:
        study.enqueue_trial(params)
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(objective, 24, catch=RuntimeError)
    assert study.best_value < 0.01


def test_the_algorithm_learns_what_was_run_and_not_what_it_proposed():
    archives = []

    class Witness(ts.algorithms.Algorithm):
        def start(self):
            self.n_initial = 2

        def propose(self, archive, n):
            archives.append((2 * archive.X.numpy() - 1, archive.F[:, 0].numpy().copy()))
            return self.rng.uniform(n, self.task.n_var)

    study = optuna.create_study(sampler=Sampler(Witness(), seed=0))
    study.optimize(bowl, 4)
    for params in [{"a": -1.0}, {"a": 1.0, "b": 1.0, "c": 1.0}, {"a": 5.0}]:
        study.enqueue_trial(params)
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(bowl, 5)
    X, values = archives[-1]
    assert {-1, 1} <= set(X[:, 0].round(9))
    assert values == pytest.approx(((X - 0.3) ** 2).sum(1))


def test_a_small_space_is_covered_before_anything_repeats():
    study = optuna.create_study(sampler=Sampler(seed=0))
    study.optimize(lambda trial: trial.suggest_int("n", 0, 2) + trial.suggest_categorical("c", [0, 1]), 9)
    assert len(set(params_of(study)[:6])) == 6 and len(study.trials) == 9


def test_conditional_parameters_are_optimised_to_any_depth():
    def objective(trial):
        if trial.suggest_categorical("model", ["line", "net"]) == "line":
            return 0.5 + trial.suggest_float("ridge", 0, 1)
        layers = trial.suggest_int("layers", 1, 3)
        misses = [trial.suggest_float(f"width{layer}", 0, 1) - 0.3 for layer in range(layers)]
        return 0.15 * (3 - layers) + sum(miss**2 for miss in misses)

    study = optuna.create_study(sampler=Sampler(seed=0))
    study.optimize(objective, 40)
    assert study.best_value < 0.005


def test_a_branch_with_no_parameters_is_tried_once():
    def objective(trial):
        return trial.suggest_int("heat", 1, 7) if trial.suggest_categorical("anneal", [False, True]) else 0

    study = optuna.create_study(sampler=Sampler(seed=1))
    study.optimize(objective, 8)
    assert sorted(trial.value for trial in study.trials) == list(range(8))


def test_a_parameter_that_no_other_decides_on_is_drawn_at_random_with_a_warning():
    def objective(trial):
        return bowl(trial) + (trial.suggest_float("extra", 0, 1) if trial.number % 2 else 0)

    with pytest.warns(UserWarning, match="'extra' is drawn at random") as caught:
        optuna.create_study(sampler=Sampler(seed=0)).optimize(objective, 12)
    assert len(caught) == 1


def test_a_wrong_algorithm_costs_no_trial():
    with pytest.raises(ts.InputError, match="Did you mean 'auto'"):
        Sampler("atuo")


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_constraint_that_is_not_set_is_met(unit):
    def objective(trial):
        value = bowl(trial)
        if trial.params["a"] > 0.6:
            trial.set_constraint("reach", unit * (trial.params["a"] - 0.6))
        return value

    study = optuna.create_study(sampler=Sampler(LEAN, seed=0))
    study.optimize(objective, 30)
    assert any(trial.constraints for trial in study.trials) and study.best_value < 1e-3


@pytest.mark.parametrize(
    "suggest",
    [
        lambda trial: trial.suggest_int("seed", 0, 2**63 - 1),
        lambda trial: trial.suggest_float("seed", 0, 1e20, step=1),
    ],
)
def test_a_parameter_beyond_the_limits_is_drawn_at_random_with_a_warning(suggest):
    study = optuna.create_study(sampler=Sampler(LEAN, seed=0))
    with pytest.warns(UserWarning, match="'seed' is drawn at random.*too large") as caught:
        study.optimize(lambda trial: bowl(trial) + 0 * suggest(trial), 20)
    assert len(caught) == 1 and len({trial.params["seed"] for trial in study.trials}) == 20
    assert study.best_value < 0.01


@pytest.mark.parametrize("choices", [["sqrt", 1, 1.0, 2], [True, 1, 0, "a", False], ["a", "a", "b", "c"]])
def test_equal_choices_are_one_option(choices):
    def objective(trial):
        return len(str(trial.suggest_categorical("kind", choices))) + trial.suggest_int("depth", 1, 4)

    study = optuna.create_study(sampler=Sampler("random", seed=0))
    study.optimize(objective, n_trials=12)
    assert len(set(params_of(study))) == 12
