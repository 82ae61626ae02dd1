import torch
from torchsaea.algorithms.automatic.cliffs import without_cliffs

import torchsaea as ts
from torchsaea.operators.random import Random


def archive_of(F):
    F, X = torch.tensor(F, dtype=torch.float64), Random(0).uniform(len(F), 2)
    return ts.algorithms.Archive(X, F, F[:, :0], list(range(len(F))), X[:0], X[:0], len(F))


def test_a_penalty_is_a_cliff_and_a_dear_option_is_not():
    usual = [[step / 10, 1 - step / 10] for step in range(10)]
    archive = archive_of([[20, 30], *usual, [25, 21]])
    kept = without_cliffs(archive)
    assert kept.F.tolist() == usual and kept.ids == list(range(1, 11))
    assert torch.equal(kept.failed, archive.X[[0, 11]])
    for others in ([[20, 0.5], [25, 0.6]], [[20, 2], [25, 0.6]], [[2, 2], [4, 5]]):
        assert len(without_cliffs(archive_of(usual + others))) == 12
