"""Each of `auto`'s options has an effect, or gets a warning."""

import warnings

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts

TWO_OBJECTIVES = ts.get_problem("dtlz2", 2, 3)
ONE_OBJECTIVE = ts.Problem(lambda x: [((x - 0.3) ** 2).sum()], [(0, 1)] * 2, 1)
CONSTRAINED = ts.Problem(lambda x: [x[0], x[1], 0.5 - (x**2).sum()], [(0, 1)] * 2, 2, 1)
LISTED = ts.Problem(
    lambda design: [design["a"], design["b"]],
    variables=dict.fromkeys("ab", ts.Real(0, 1)),
    candidates=pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=["a", "b"]),
    n_obj=2,
)


def designs(problem, *options):
    spec = f"auto:{','.join(filter(None, options))}".rstrip(":")
    return ts.minimize(problem, spec, budget=7).history.X


@pytest.mark.parametrize(
    ("problem", "others", "option"),
    [
        (TWO_OBJECTIVES, "", "local=false"),
        (TWO_OBJECTIVES, "", "trust=false"),
        (TWO_OBJECTIVES, "climb=false", "recombination=false"),
        (TWO_OBJECTIVES, "", "novelty=9"),
        (ONE_OBJECTIVE, "", "trust=false"),
        (LISTED, "", "gradient=false"),
        (LISTED, "", "climb=false"),
        (CONSTRAINED, "", "steered=false"),
        (CONSTRAINED, "", "constraint_surrogate=rbf"),
    ],
)
def test_an_option_that_changes_nothing_says_so(problem, others, option):
    name, _ = option.split("=")
    with pytest.warns(UserWarning, match=f"option {name} has no effect"):
        with_option = designs(problem, others, option)
    assert np.array_equal(with_option, designs(problem, others))


def test_the_shared_options_each_change_the_run_without_a_warning():
    def runs(spec):
        # The shared model changes a run only if it doubts one of its proposals, so one seed may not show it.
        results = [ts.minimize(CONSTRAINED, spec, budget=15, batch_size=5, seed=seed) for seed in range(2)]
        return b"".join(result.history.X.tobytes() for result in results)

    options = ["", ",initial=3", ",steered=true", ",steered=true,constraint_surrogate=rbf"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len({runs(f"auto:gradient=false{option}") for option in options}) == len(options)


@pytest.mark.parametrize(("spec", "is_fitted"), [("auto", True), ("auto:steered=false", False)])
def test_the_model_of_failures_is_counted_and_can_be_turned_off(spec, is_fitted):
    study = ts.Study(TWO_OBJECTIVES, spec)
    for index, trial in enumerate(study.ask(6)):
        study.tell(trial, TWO_OBJECTIVES.evaluate(trial.x) if index else [np.nan, np.nan])
    study.ask()
    assert (study.algorithm.meter.constraint_fits > 0) == is_fitted
