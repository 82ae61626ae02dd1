import math
import pkgutil
from dataclasses import dataclass
from typing import Annotated

import pytest

import torchsaea as ts
from torchsaea.algorithms.names import ALGORITHMS, make_algorithm
from torchsaea.cli.listing import default_options
from torchsaea.common.options import build, parse
from torchsaea.surrogates.names import SURROGATES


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


@dataclass
class Patient(ts.algorithms.Algorithm):
    patience: int = 0
    offset: float = -1.0
    limit: int | None = 10**9
    share: Annotated[float, "of the budget"] = math.inf
    mode: str = "none"

    def propose(self, archive, n):
        return self.rng.uniform(n, self.task.n_var)


def test_a_users_option_may_have_any_value_that_its_annotation_allows():
    assert ts.minimize(ts.get_problem("dtlz2", 2, 3), Patient(patience=0), budget=22).history.ok.sum() == 22
    made = build(Patient, "patient", parse("mine:patience=-3,limit=none,mode=none")[1])
    assert (made.patience, made.limit, made.mode) == (-3, None, "none")
    with pytest.raises(ts.InputError, match="patience must be a whole number"):
        Patient(patience=0.5)


def test_an_annotation_that_only_a_type_checker_can_resolve_is_left_alone():
    @dataclass
    class Typed(Patient):
        frame: "pandas.DataFrame | None" = None  # noqa: F821

    assert Typed(frame=3).frame == 3


@pytest.mark.parametrize("path", [*ALGORITHMS.values(), *SURROGATES.values()])
def test_our_own_numbers_keep_their_ranges(path):
    factory = pkgutil.resolve_name(path)
    for option, default in default_options(factory).items():
        if type(default) in (int, float):
            with pytest.raises(ts.InputError, match=option):
                factory(**{option: -1})
