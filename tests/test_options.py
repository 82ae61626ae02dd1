import pytest

import torchsaea as ts
from torchsaea.algorithms.names import make_algorithm
from torchsaea.options import parse


def test_parse():
    assert parse("asf-de") == ("asf-de", {})
    assert parse("a.b:C:n=3, f=0.5,on=True,surrogate=m:N") == (
        "a.b:C",
        {"n": 3, "f": 0.5, "on": True, "surrogate": "m:N"},
    )


def test_options_reach_the_algorithm_and_its_surrogate():
    algorithm = make_algorithm("AOF-DE:mutation=rand/1,surrogate.kernel=cubic")
    assert (algorithm.target, algorithm.mutation, algorithm.surrogate.kernel) == (
        "objectives",
        "rand/1",
        "cubic",
    )


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("asfde", "Did you mean 'asf-de'.*mcea-d"),
        ("asf-de:trainig=all", "Did you mean 'training'"),
        ("asf-de:training=best", "front, all, subproblem"),
        ("asf-de:cr=2", "from 0 to 1"),
        ("asf-de:f=nan", "at least 0"),
        ("asf-de:generations=2.5", "whole number"),
        ("asf-de:normalize=1", "true or false"),
        ("asf-de:gp", "key=value"),
        ("asf-de:cr=1,cr=1", "once"),
        ("asf-de:surrogate=forest", "Valid: rbf, .*gp"),
        ("asf-de:surrogate=svm", "needs a regressor"),
        ("asf-de:surrogate.kernel=round", "gaussian, cubic"),
        ("asf-de:surrogate.colour=1", "kernel, width, constant"),
        ("asf-de:population=4", "too few"),
        ("asf-de:h2=1", "h1"),
        ("random:surrogate.kernel=cubic", "no surrogate"),
        ("no_such_module:Thing", "Cannot import"),
        ("math:pi", "Algorithm object"),
    ],
)
def test_mistakes_are_named_before_any_evaluation(spec, message):
    problem = ts.Problem(lambda x: pytest.fail("evaluated"), [(0, 1)] * 3, 3)
    with pytest.raises(ts.InputError, match=message):
        ts.minimize(problem, spec, budget=10)
