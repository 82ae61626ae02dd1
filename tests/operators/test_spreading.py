import torch

from torchsaea.operators.spreading import angular_filling, novel


def test_novel_drops_known_points_and_repeats():
    X = torch.tensor([[0.0], [0.5], [0.5001], [0.9]])
    assert novel(X, torch.tensor([[0.0001], [2.0]]), 1e-3).tolist() == [False, True, False, True]


def test_angular_filling_takes_the_widest_angle_first_whatever_the_lengths():
    angles = torch.tensor([0.0, 10, 50, 80, 90]).deg2rad()
    vectors = torch.stack([angles.cos(), angles.sin()], dim=1) * torch.tensor([[1.0], [9], [0.1], [5], [2]])
    first = torch.arange(5) == 0
    assert angular_filling(vectors, first, 2).nonzero()[:, 0].tolist() == [0, 4]
    assert angular_filling(vectors, first, 3).nonzero()[:, 0].tolist() == [0, 2, 4]
    assert angular_filling(vectors, first, 7).all()
