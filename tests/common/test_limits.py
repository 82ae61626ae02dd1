"""Input beyond the limits is refused before it is looked at: each of these would otherwise exhaust the memory."""

import itertools

import numpy as np
import pytest

import torchsaea as ts

LINE = ts.Problem(None, [(0, 1)], 1)
HUGE = np.broadcast_to(0.5, (10**12, 1))
CHAIN = "<".join("a" + "yb" * 1499 + "y")


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: ts.Choice(range(10**12)), "options.*1,000, not 1000000000000"),
        (lambda: ts.Choice(range(10**30)), "options.*1,000"),
        (lambda: ts.Choice(itertools.count()), "options.*1,000"),
        (lambda: ts.Problem(None, [(0, 1)], objectives=range(10**12)), "objectives.*50"),
        (lambda: ts.Problem(None, np.broadcast_to([0, 1], (10**12, 2)), 1), "variables.*10,000"),
        (lambda: ts.Study(LINE, "random").add(HUGE, HUGE), "rows of X.*1,000,000"),
        (lambda: ts.Study(LINE, "random").enqueue(HUGE), "designs.*1,000,000"),
        (
            lambda: ts.Problem(None, variables=dict.fromkeys("ab", ts.Real(0, 1)), objectives=["y"], require=[CHAIN]),
            "comparisons.*1,000, not 2999",
        ),
    ],
)
def test_a_size_beyond_its_limit_is_refused(job, message):
    with pytest.raises(ts.InputError, match=message):
        job()
