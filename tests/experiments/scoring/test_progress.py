"""Feasibility and the count of the constraints' model, checked against pymoo's own values."""

import json

import numpy as np
import pandas as pd
import pytest
from pymoo.problems.multi import OSY

from torchsaea import experiments

pytestmark = [pytest.mark.usefixtures("in_process"), pytest.mark.filterwarnings("ignore:pymoo would have to download")]
ALGORITHMS = {"DE": "moead-de:population=6", "Random": "random", "NSGA": "pymoo.algorithms.moo.nsga2:NSGA2:pop_size=6"}
GRID = {"algorithms": ALGORITHMS, "problems": {"OSY": "pymoo.problems.multi:OSY"}, "budget": 10}
FEASIBILITY = ["feasible_share", "least_violation"]


def as_format_3(folder):
    """Take from each record what format 4 added."""
    added = [*FEASIBILITY, "kendall", "curves", "constraint_fits", "fit_cpu_seconds", "predict_cpu_seconds", "code"]
    for path in folder.glob("runs/*.json"):
        record = {key: value for key, value in json.loads(path.read_text()).items() if key not in added}
        path.write_text(json.dumps(record | {"format": 3}))


def test_violations_are_in_the_problems_units_for_every_algorithm_and_format(tmp_path):
    experiments.run(GRID, tmp_path)
    experiment = experiments.load(tmp_path)
    early = experiment.after(4)
    assert (early.results.least_violation > 0).any()
    for row, label in enumerate(ALGORITHMS):
        G = OSY().evaluate(experiment.result(label, "OSY").history.X, return_values_of=["G"])
        violation = G.clip(min=0).sum(1)
        shares = np.cumsum(violation == 0) / np.arange(1, 11)
        expected = np.column_stack([shares, np.minimum.accumulate(violation)])
        np.testing.assert_allclose(experiment.curves.query("algorithm == @label")[FEASIBILITY], expected)
        np.testing.assert_allclose(experiment.results[FEASIBILITY].iloc[row], expected[-1])
        np.testing.assert_allclose(early.results[FEASIBILITY].iloc[row], expected[3])
    counts = experiment.results.constraint_fits
    assert counts[0] == experiment.results.fits[0] > 0
    assert counts[1] == 0 and np.isnan(counts[2])

    as_format_3(tmp_path)
    old = experiments.load(tmp_path)
    pd.testing.assert_frame_equal(old.curves[FEASIBILITY], experiment.curves[FEASIBILITY])
    pd.testing.assert_frame_equal(old.after(4).results[FEASIBILITY], early.results[FEASIBILITY])
    assert old.results[["constraint_fits", "fit_cpu_seconds"]].isna().all(axis=None)
    assert old.results.fits[0] == experiment.results.fits[0]


@pytest.mark.filterwarnings("ignore:Some runs of")
def test_counts_that_left_out_the_constraints_model_are_not_mixed_with_full_ones(tmp_path):
    grid = GRID | {"algorithms": "moead-de:population=6", "budget": 7, "cases": [["dtlz2", 2, 3]]}
    experiments.run(grid, tmp_path)
    as_format_3(tmp_path)
    experiments.run(grid | {"seeds": 2}, tmp_path)
    results = experiments.load(tmp_path).results
    assert results.fits.isna().tolist() == [True, False, False, False]
    assert results.constraint_fits[2:].tolist() == [0, 0]
