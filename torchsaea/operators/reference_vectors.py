"""Reference vectors V (N, M) cut objective space into cones: Cheng et al. (2016)."""

import math

import torch
from torch import Tensor

from torchsaea.operators.scaling import extent
from torchsaea.operators.spreading import unit


def adapt(weights: Tensor, F: Tensor) -> Tensor:
    """`weights` (N, M), stretched to the ranges of the objectives F (n, M)."""
    return weights * extent(F)[1]


def attach(offsets: Tensor, V: Tensor) -> tuple[Tensor, Tensor]:
    """For `offsets` (n, M) from the ideal point: the angle (n,) to the nearest vector, and its index (n,)."""
    cosines, cones = (unit(offsets) @ unit(V).T).max(1)
    return cosines.clamp(-1, 1).acos(), cones


def apertures(V: Tensor) -> Tensor:
    """γ (N,): the angle from each vector to the nearest other one, from 10⁻⁶ to π/2."""
    directions = unit(V)
    cosines = (directions @ directions.T).fill_diagonal_(0).amax(1)
    return cosines.clamp_max(1).acos().clamp(1e-6, math.pi / 2)


def angle_penalised_distance(
    F: Tensor, V: Tensor, penalty: float, gamma: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The cone (n,) of each row of F (n, M), and its APD (n,): (1 + M penalty angle / γ) ‖f - min F‖.

    `gamma` is `apertures(V)`, for a caller that has it already.
    """
    offsets = F - F.amin(0)
    angles, cones = attach(offsets, V)
    gamma = apertures(V) if gamma is None else gamma
    return cones, (1 + F.shape[1] * penalty * angles / gamma[cones]) * torch.linalg.vector_norm(offsets, dim=1)


def active(F: Tensor, V: Tensor) -> Tensor:
    """The indices, in order, of the vectors whose cones hold a row of F (n, M)."""
    return attach(F - F.amin(0), V)[1].unique()
