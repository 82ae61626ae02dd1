"""Runs that are made from tables."""

import warnings

import numpy as np
import pandas as pd

import torchsaea as ts


def result_of(table, names, path=None, **problem):
    """A run of the table's rows, in which the variables with these `names` go from 0 to 1."""
    variables = {name: ts.Real(0, 1) for name in names}
    problem = ts.Problem(None, variables=variables, **{"objectives": ["y"]} | problem)
    with warnings.catch_warnings(action="ignore"), ts.Study(problem, "random", path=path) as study:
        study.add(table)
        return study.result()


def scattered(count, names, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).random((count, len(names))), columns=list(names))


def one_at_a_time(base, levels=7):
    return pd.DataFrame([base | {name: level} for name in base for level in np.linspace(0, 1, levels)])
