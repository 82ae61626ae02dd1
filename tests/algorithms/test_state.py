import numpy as np
import torch

import torchsaea as ts


class Walker(ts.algorithms.Algorithm):
    """Its next point depends on every earlier one, through an array alone."""

    n_initial = 2

    def start(self):
        self.position, self.labels = np.zeros(self.task.n_var), np.array([None])

    def propose(self, archive, n):
        self.position += self.rng.numpy.random(self.task.n_var) / 10
        return torch.tensor(self.position).unsqueeze(0)


def test_an_array_is_resumed_and_one_of_objects_is_left_out(tmp_path):
    problem = ts.get_problem("dtlz2", 2, 3)
    ts.minimize(problem, Walker(), budget=5, path=tmp_path)
    resumed = ts.minimize(problem, Walker(), budget=9, path=tmp_path).history.X
    assert (np.diff(resumed[2:], axis=0) > 0).all()
    assert np.array_equal(resumed, ts.minimize(problem, Walker(), budget=9).history.X)
