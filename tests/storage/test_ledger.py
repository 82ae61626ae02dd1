"""Rows are converted only when they are wanted. They must come out the same whenever that is."""

import numpy as np
import pytest

import torchsaea as ts
from torchsaea.storage.ledger import Ledger


def stated(size, alloys=("al", "ti", "fe"), when="alloy != 'al'", objectives=("mass", "cost"), **more):
    variables = {"size": size, "alloy": ts.Choice(alloys), "coat": ts.Real(1, 2, when=when), **more}
    return ts.Problem(None, variables=variables, objectives=objectives)


def revising(problem, **was):
    return {"event": "revise", "problem": problem.describe(), "was": was}


def telling(x, values, **extras):
    return {"event": "tell", "x": np.array(x, float), "values": np.array(values, float), "extras": extras}


FIRST = stated(ts.Real(0, 9))
RIBS = ts.Integer(0, 4)
RECORDS = [
    telling([2.5, 1, 1.5], [10, 20], sag=0.1),
    telling([3.0000001, 2, 1.25], [11, 21]),
    revising(stated(ts.Real(0, 9, step=1), alloys=["fe", "al"])),
    telling([4, 0, 1.75], [12, 22]),
    {"event": "amend", "row": 0, "values": np.array([13.0, 23.0]), "extras": {"sag": 0.2}},
    revising(stated(ts.Integer(0, 9), when="alloy == 'al'", objectives=["sag"], ribs=RIBS), ribs=2),
    telling([5, 0, 1.125, 3], [0.3]),
    {"event": "discard", "rows": [2]},
    revising(stated(ts.Integer(0, 4), when=None, objectives=["cost"], ribs=ts.Choice([3, 4]))),
    revising(stated(ts.Real(0, 9), when=None, objectives=["sag", "mass"], ribs=RIBS)),
]


@pytest.mark.parametrize("read_after", [[], [2], [5], [8], range(len(RECORDS))])
def test_every_value_comes_back_after_any_revisions(read_after):
    ledger = Ledger(FIRST)
    for number, record in enumerate(RECORDS):
        ledger.apply(record)
        if number in read_after:
            assert all(len(one.x) == ledger.problem.n_var for one in ledger.evaluations)
    rows = ledger.evaluations
    designs = [[2.5, 1, 1.5, 2], [3.0000001, 2, 1.25, 2], [4, 2, 1.75, 2], [5, 0, 1.125, 3]]
    np.testing.assert_array_equal([one.x for one in rows], designs)
    np.testing.assert_array_equal([one.values for one in rows], [[0.2, 13], [np.nan, 11], [np.nan, 12], [0.3, np.nan]])
    assert [one.extras for one in rows] == [{"cost": 23}, {"cost": 21}, {"cost": 22}, {}]
    assert [one.discarded for one in rows] == [False, False, True, False]
    assert not any(one.former for one in rows)
    ((row, before),) = ledger.superseded
    assert (row, before.x.tolist(), before.values.tolist()) == (0, designs[0], [0.1, 10])


def test_a_value_that_a_variable_can_no_longer_take_is_set_aside():
    ledger = Ledger(FIRST)
    for record in RECORDS[:-1]:
        ledger.apply(record)
    first = ledger.evaluations[0]
    np.testing.assert_array_equal(first.x, [np.nan, 1, 1.5, np.nan])
    assert first.former == {"size": 2.5, "ribs": 2}
