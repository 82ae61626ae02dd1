"""CSEA's small classifying network."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsaea.common import options
from torchsaea.surrogates.base import Surrogate

# Training stops at this mean squared error, or when a step fails at this damping.
GOAL = 1e-4
MOST_DAMPING = 1e4


class LogisticNetwork(Surrogate):
    """For each output, `hidden` logistic units and a logistic output. The score is that output's logit.

    Each fit starts afresh and tries up to `steps` of Levenberg-Marquardt on the squared error.
    """

    is_classifier = True
    # (..., m, d + 1, hidden) and (..., m, hidden + 1, 1). The last row of each is its bias.
    first: Tensor
    second: Tensor

    def __init__(self, hidden: options.Natural = 10, steps: options.Natural = 800) -> None:
        super().__init__()
        options.check(LogisticNetwork.__init__, locals())
        self.hidden, self.steps = hidden, steps

    def fit(self, X: Tensor, Y: Tensor) -> None:
        inputs, labels = _with_ones(X.double().unsqueeze(-3)), (Y > 0).double().mT.unsqueeze(-1)
        rng, batch, products = self.random(X), labels.shape[:-2], inputs @ inputs.mT
        first = 0.01 * rng.normal(*batch, inputs.shape[-1], self.hidden).double()
        second = 0.01 * rng.normal(*batch, self.hidden + 1, 1).double()
        damping = labels.new_ones(*batch, 1, 1)
        for step in range(self.steps):
            H, logits = _run(inputs, first, second)
            loss = _loss(logits, labels)
            learning = (loss >= GOAL) & (damping <= 2 * MOST_DAMPING)
            # Asking makes a GPU wait, so it is done only now and then.
            if step % 4 == 0 and not learning.any():
                break
            # The step is -Jᵀ(JJᵀ + λI)⁻¹e. A row of J is (x ⊗ inner, outer), so JJᵀ needs no J.
            outputs = logits.sigmoid()
            slope = outputs * (1 - outputs)
            inner, outer = (slope * second.mT * H * (1 - H))[..., :-1], slope * H
            system = (inner @ inner.mT).mul_(products).add_(outer @ outer.mT)
            system.diagonal(dim1=-2, dim2=-1).add_(damping[..., 0])
            dual = torch.cholesky_solve(outputs - labels, torch.linalg.cholesky_ex(system).L)
            trial = first - inputs.mT @ (dual * inner), second - outer.mT @ dual
            better = learning & (_loss(_run(inputs, *trial)[1], labels) < loss)
            first, second = torch.where(better, trial[0], first), torch.where(better, trial[1], second)
            damping = torch.where(better, damping / 2, damping * 2)
        self.keep(first=first.to(X.dtype), second=second.to(X.dtype))

    def forward(self, X: Tensor) -> Tensor:
        return _run(_with_ones(X.unsqueeze(-3)), self.first, self.second)[1].squeeze(-1).mT


def _run(inputs: Tensor, first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
    """The hidden values (..., m, n, hidden + 1) and the logits (..., m, n, 1)."""
    H = _with_ones((inputs @ first).sigmoid())
    return H, H @ second


def _loss(logits: Tensor, labels: Tensor) -> Tensor:
    return (logits.sigmoid() - labels).square().mean(-2, keepdim=True)


def _with_ones(T: Tensor) -> Tensor:
    return pad(T, (0, 1), value=1.0)
