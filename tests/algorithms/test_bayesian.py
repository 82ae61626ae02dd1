import pytest

import torchsaea as ts


@pytest.mark.parametrize("name", ["qparego", "qnehvi"])
def test_minimises_within_the_constraint_and_avoids_pending_points(name):
    problem = ts.Problem(lambda x: [x[0], 1 - x[0] + 3 * x[1], 0.3 - x[1]], [(0, 1)] * 2, 2, 1)
    study = ts.Study(problem, f"{name}:initial=10,restarts=2,raw_samples=64,mc_samples=16,iterations=15")
    for trial in study.ask(10):
        study.tell(trial, problem.evaluate(trial.x))
    first, second = study.ask()[0].x, study.ask()[0].x
    assert 0.28 < first[1] < 0.4 and 0.28 < second[1] < 0.4 and abs(first[0] - second[0]) > 0.01


def test_qnehvi_refuses_what_its_kernel_cannot_serve():
    with pytest.raises(ts.InputError, match="2 to 8 objectives"):
        ts.Study(ts.get_problem("dtlz2", 9), "qnehvi")
