"""The options that all our algorithms share, and law 6: an accepted option has an effect, or gets a warning."""

import copy
import dataclasses
import inspect
import warnings

import numpy as np
import pytest
import torch
from sklearn.neighbors import KNeighborsRegressor

import torchsaea as ts
from torchsaea.algorithms import Decomposition
from torchsaea.algorithms.decomposition import presets
from torchsaea.algorithms.names import make_algorithm
from torchsaea.algorithms.random_search import RandomSearch
from torchsaea.cli.listing import default_options
from torchsaea.common.options import label
from torchsaea.study import minimize

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def curve(x):
    return [x[0], 1 - x[0] + ((x[1:] - 0.3) ** 2).sum()]


def box(fn, n_constr=0, **settings):
    return ts.Problem(fn, [(0, 1)] * 3, 2, n_constr, **settings)


PLAIN = box(curve)
CONSTRAINED = box(lambda x: [*curve(x), 0.6 - x[1], x[2] - 0.9], 2)
FAILING = box(lambda x: [np.nan] * 2 if x[0] > 0.6 else curve(x))


def run(problem, algorithm, budget, batch_size=1):
    study = ts.Study(problem, algorithm, budget=budget)
    return minimize.run(study, batch_size=batch_size).history, study.algorithm.meter


class Linear(torch.nn.Module):
    """A user's regressor, with no variance. The class keeps a list of the outputs of all its fits."""

    outputs_fitted = []  # noqa: RUF012

    def fit(self, X, Y):
        Linear.outputs_fitted.append(Y.shape[1])
        self.weights = torch.linalg.pinv(torch.nn.functional.pad(X, (0, 1), value=1)) @ Y

    def forward(self, X):
        return X @ self.weights[:-1] + self.weights[-1]


class Ranker(Linear):
    """It orders points as `Linear` does, but with values of its own."""

    is_ranker = True

    def __init__(self, offset=0.0):
        super().__init__()
        self.offset = offset

    def forward(self, X):
        return 4 * super().forward(X) + self.offset


@pytest.mark.parametrize("name", ts.algorithm_names())
def test_every_algorithm_has_the_shared_options_and_its_help_describes_all_options(name):
    assert ts.Study(PLAIN, f"{name}:initial=7,steered=true,constraint_surrogate=rbf").algorithm.n_initial == 7
    function = getattr(ts.algorithms, name.replace("-", "_"))
    options = inspect.signature(function).parameters
    assert {"initial", "steered", "constraint_surrogate"} <= set(options)
    assert [option for option in options if f"\n    {option}: " not in function.__doc__] == []


@pytest.mark.parametrize(
    "spec",
    [
        *["asf-de:generations=2,", "sfa-de:generations=2,", "mcea-d:", "moead:", "rvea:", "cps-moea:"],
        *[f"{name}:generations=2," for name in ("adsapso", "hee-moea", "samao")],
        *[f"{name}:generations=2,surrogate=quadratic-gp," for name in ("k-rvea", "moead-ego", "edn-armoea")],
        "parego:candidates=20,surrogate=quadratic-gp,",
        "csea:generations=2,surrogate.steps=5,",
    ],
)
@pytest.mark.parametrize("initial", [2, 20])
def test_the_initial_sample_may_be_smaller_or_larger_than_the_population(spec, initial):
    population = "" if "parego" in spec else "population=8,"
    X = run(PLAIN, f"{spec}{population}initial={initial}", initial + 2)[0].X
    # A Latin hypercube has one point in each stratum of each variable.
    assert (np.arange(initial) == np.sort(X[:initial] * initial, axis=0).astype(int).T).all()
    assert len(np.unique(X, axis=0)) == initial + 2


def test_the_best_of_a_large_initial_sample_become_the_solutions():
    study = ts.Study(PLAIN, "moead:population=4,initial=60")
    F = np.array([curve(trial.x) for trial in study.ask(60)])
    for trial in study.pending:
        study.tell(trial, F[trial.id])
    study.ask()
    subproblems = study.algorithm.subproblems
    values = ((F - F.min(0)) * subproblems.weights().numpy()[:, None]).max(2)
    assert subproblems.rows.tolist() == values.argmin(1).tolist()


def test_the_shared_model_is_counted_and_can_be_turned_off_or_swapped():
    steered, meter = run(CONSTRAINED, "moead-de:population=8", 28)
    assert meter.fits == meter.constraint_fits == 2 * 20
    assert meter.predictions >= 2 * 20 and meter.fit_seconds > 0 and meter.predict_seconds > 0

    unsteered, meter = run(CONSTRAINED, "moead-de:population=8,steered=false", 28)
    assert (meter.fits, meter.predictions, meter.fit_seconds) == (0, 0, 0)
    assert unsteered.feasible[8:].mean() < steered.feasible[8:].mean()

    swapped, meter = run(CONSTRAINED, ts.algorithms.asf_de(population=8, constraint_surrogate=Linear()), 16)
    assert (meter.fits, meter.constraint_fits) == (8 + 2 * 8, 2 * 8)
    assert swapped.G[8:].max() < 0.1 < swapped.G[:8].max()


def test_every_fit_of_a_model_of_failures_is_counted_and_a_run_with_it_resumes(tmp_path):
    Linear.outputs_fitted.clear()
    history, meter = run(FAILING, ts.algorithms.moead(population=16, constraint_surrogate=Linear()), 26)
    assert meter.constraint_fits == meter.fits == sum(Linear.outputs_fitted) > 10
    assert history.ok[16:].all()

    algorithm = ts.algorithms.moead(population=8, constraint_surrogate=KNeighborsRegressor(2))
    ts.minimize(CONSTRAINED, algorithm, budget=10, path=tmp_path)
    resumed = ts.minimize(CONSTRAINED, algorithm, budget=13, path=tmp_path).history
    assert np.array_equal(resumed.X, run(CONSTRAINED, algorithm, 13)[0].X)


def test_an_algorithm_that_learns_its_own_constraints_says_what_the_options_mean():
    spec = "samao:population=8,generations=1,surrogate=rbf"
    assert run(CONSTRAINED, spec, 10)[1].constraint_fits == 0
    assert run(CONSTRAINED, f"{spec},steered=true,constraint_surrogate=rbf", 10)[1].constraint_fits == 2
    assert run(FAILING, spec, 10)[1].constraint_fits == 1
    assert run(FAILING, f"{spec},steered=false", 10)[1].constraint_fits == 0
    for option in ("steered=false", "constraint_surrogate=rbf"):
        with pytest.warns(UserWarning, match=option.partition("=")[0] + " has no effect on the constraints"):
            ts.Study(CONSTRAINED, f"{spec},{option}")


@pytest.mark.parametrize("model", ["svm", Ranker()])
def test_the_shared_model_must_be_a_regressor(model):
    with pytest.raises(ts.InputError, match="constraint_surrogate must be a regressor"):
        ts.Study(CONSTRAINED, ts.algorithms.asf_de(constraint_surrogate=model))


def test_a_users_own_attributes_of_the_same_names_keep_their_meaning():
    @dataclasses.dataclass
    class Mine(ts.algorithms.Algorithm):
        initial: float = 0.5

    class Unsteered(Decomposition):
        steered = False

    assert ts.Study(PLAIN, Mine(0.25)).algorithm.n_initial == 20
    # A subclass may read r_max itself, so there is no warning.
    assert run(CONSTRAINED, Unsteered(population=8, r_max=3), 9)[1].constraint_fits == 0
    assert Unsteered(steered=True).steered and "steered=" not in label(Unsteered())


def test_steered_holds_however_it_is_given():
    steered = RandomSearch(True)
    assert steered.steered
    assert dataclasses.replace(steered, initial=5).steered
    assert RandomSearch(initial=5, steered=True, constraint_surrogate="rbf").steered
    assert dataclasses.replace(ts.algorithms.qparego(steered=True), restarts=2).steered


def test_the_labels_of_stored_runs_are_as_they_were_released():
    assert label(ts.algorithms.rvea()) == "RVEA(population=100)"
    assert label(ts.algorithms.random()) == "RandomSearch(steered=False)"
    assert label(ts.algorithms.rvea(initial=5)) == "RVEA(population=100, initial=5)"
    assert label(ts.algorithms.qparego(steered=True)) == (
        "QParEGO(initial=None, restarts=10, raw_samples=512, mc_samples=128, iterations=200, steered=True)"
    )


def test_only_the_order_of_a_rankers_outputs_matters():
    def history(preset, model):
        return run(PLAIN, preset(surrogate=model, population=8), 20)[0].X

    assert np.allclose(history(ts.algorithms.asf_de, Ranker(3)), history(ts.algorithms.asf_de, Linear()), atol=1e-6)
    assert np.array_equal(history(ts.algorithms.mcea_d, Ranker(100)), history(ts.algorithms.mcea_d, Ranker(-100)))


@pytest.mark.parametrize("name", ["aof_de", "auto", "adsapso", "samao", "cps_moea", "csea", "parego"])
def test_a_ranker_is_refused_where_values_are_needed(name):
    with pytest.raises(ts.InputError, match="is a ranker"):
        ts.Study(PLAIN, getattr(ts.algorithms, name)(surrogate=Ranker()))


@pytest.mark.parametrize("noisy", [False, True])
def test_every_surrogate_is_told_of_noise(noisy):
    algorithm = ts.Study(box(curve, noisy=noisy), "random").algorithm
    assert algorithm.make_model(Linear()).noisy is noisy
    assert algorithm.feasibility.constraints.noisy is noisy


@pytest.mark.parametrize(
    ("spec", "option"),
    [
        ("mcea-d:generations=20", "generations"),
        ("asf-de:r_max=100", "r_max"),
        ("moead:f=0.1", "f"),
        ("moead-de:surrogate=gp", "surrogate"),
        ("asf-de:surrogate.kernel=cubic,surrogate.width=2,surrogate.constant=none", "width"),
        ("asf-de:constraint_surrogate.trend=false,constraint_surrogate.product=false", "product"),
        ("moead-de:surrogate.kernel=cubic", "surrogate.kernel"),
        ("asf-de:steered=false,constraint_surrogate.trend=false", "constraint_surrogate.trend"),
        ("random:constraint_surrogate=gp", "constraint_surrogate"),
        ("asf-de:h1=5,population=100", "population"),
        ("moead:delta=0,neighbours=5", "neighbours"),
        ("parego:initial=10,population=50", "population"),
        ("cps-moea:candidates=1,surrogate=svm", "surrogate"),
    ],
)
def test_an_option_with_no_effect_is_named_in_one_warning(spec, option):
    with pytest.warns(UserWarning, match=f"option {option} has no effect") as caught:
        ts.Study(PLAIN, spec)
    assert len(caught) == 1


def test_options_that_are_given_in_python_are_warned_of_too():
    assigned = ts.algorithms.asf_de()
    assigned.r_max = 50
    own_search = Decomposition(search=lambda turn, score: turn.population[:, 0], f=0.5)
    for algorithm, option in [
        (copy.deepcopy(ts.algorithms.moead(cr=0.9)), "cr"),
        (assigned, "r_max"),
        (own_search, "f"),
        (Decomposition(weights=np.ones((8, 2)), population=8), "population"),
    ]:
        with pytest.warns(UserWarning, match=f"option {option} has no effect"):
            ts.Study(PLAIN, algorithm)


def test_there_is_no_warning_for_a_presets_settings_or_for_what_a_users_part_may_read():
    for algorithm in [
        "mcea-d:search=sbx",
        dataclasses.replace(ts.algorithms.mcea_d(), r_max=5),
        ts.algorithms.moead_de(search=lambda turn, score: turn.population[:, 0], surrogate="gp"),
        ts.algorithms.mcea_d(training=lambda turn: torch.arange(5)),
        Decomposition(target=lambda turn, rows: None, training="all", surrogate="gp"),
        Decomposition(weights=ts.operators.simplex_weights, population=8),
    ]:
        ts.Study(PLAIN, algorithm)


# A value for each option, which is no preset's default. `nudge` acts only on repeats, which a short run need not have.
CHANGES = {
    "surrogate": "polynomial",
    "training": "subproblem",
    "mutation": "rand/1",
    "origin": "lhs",
    "generations": 1,
    "r_max": 2,
    "f": 0.8,
    "cr": 0.3,
    "delta": 0.2,
    "n_r": 1,
    "h1": 6,
    "neighbours": 6,
    "scalarizing": "pbi",
    "normalize": True,
    "in_order": True,
    "initial": 9,
}


@pytest.mark.parametrize(
    "spec", ["asf-de", "aof-de:search=gradient", "mcea-d", "mcea-d:search=sbx", "moead", "moead-de"]
)
def test_changing_an_option_either_changes_a_run_or_warns(spec):
    problem = box(lambda x: np.multiply(curve(x), [1, 10]))

    def outcome(**changes):
        algorithm = make_algorithm(spec)
        algorithm.population = 10
        if algorithm.search in ("de", "gradient"):
            algorithm.generations = 2
        vars(algorithm).update(changes)
        with warnings.catch_warnings(record=True, action="always") as caught:
            X = ts.minimize(problem, algorithm, budget=30, batch_size=5, seed=2).history.X
        return X, " ".join(str(one.message) for one in caught)

    unchanged, said = outcome()
    assert not said
    for option, value in CHANGES.items():
        X, said = outcome(**{option: value})
        assert np.array_equal(X, unchanged) == (f"option {option} has no effect" in said), option


def test_the_listing_shows_only_the_options_that_can_have_an_effect():
    shown = set(default_options(presets.moead))
    assert {"population", "delta", "initial", "steered", "constraint_surrogate"} <= shown
    assert not shown & {"surrogate", "training", "f", "cr", "generations", "r_max"}
