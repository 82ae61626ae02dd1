"""CSEA's small classifying network, trained by Levenberg-Marquardt. Each output has a network of its own.

    H        the hidden units' values σ(x W₁), followed by a 1 for the bias. σ is the logistic function
    logit    H W₂
    e        the errors σ(logit) - label, for labels of 0 or 1
    J        the Jacobian of e in the weights
    λ        the damping

A step is -Jᵀ(JJᵀ + λI)⁻¹e. This form solves a system of n points, where the usual one has a row for each weight.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsaea.common import options
from torchsaea.surrogates.base import Surrogate

# Training stops at this mean squared error. A smaller goal takes more steps, and a larger one leaves points misjudged.
ERROR_GOAL = 1e-4
# It also stops when a step fails to lower the error although the damping is above this. A higher limit spends steps
# that hardly move, and a lower one gives up early.
MOST_DAMPING = 1e4
# The steps between two checks of whether training has stopped. A check makes a GPU wait, and a late one wastes steps.
CHECK_INTERVAL = 4


class LogisticNetwork(Surrogate):
    """A classifier with `hidden` logistic units and a logistic output. The score is that output's logit.

    Args:
        hidden: The hidden units for each output.
        steps: The most steps of Levenberg-Marquardt on the squared error. Each fit starts afresh.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import LogisticNetwork
        >>> model = LogisticNetwork(hidden=2, steps=50)
        >>> model.fit(torch.tensor([[0.0], [1.0]]), torch.tensor([[-1.0], [1.0]]))
        >>> model(torch.tensor([[0.9]])).item() > 0
        True
    """

    is_classifier = True
    # W₁ (..., m, d + 1, hidden) and W₂ (..., m, hidden + 1, 1). The last row of each is its bias.
    first: Tensor
    second: Tensor

    def __init__(self, hidden: options.Natural = 10, steps: options.Natural = 800) -> None:
        super().__init__()
        options.check(LogisticNetwork.__init__, locals())
        self.hidden = hidden
        self.steps = steps

    def fit(self, X: Tensor, Y: Tensor) -> None:
        inputs = _with_ones(X.double().unsqueeze(-3))  # (..., 1, n, d + 1)
        labels = (Y > 0).double().mT.unsqueeze(-1)  # (..., m, n, 1)
        input_products = inputs @ inputs.mT
        networks = labels.shape[:-2]
        rng = self.random(X)
        first = 0.01 * rng.normal(*networks, inputs.shape[-1], self.hidden).double()
        second = 0.01 * rng.normal(*networks, self.hidden + 1, 1).double()
        damping = labels.new_ones(*networks, 1, 1)

        for step in range(self.steps):
            H, logits = _run(inputs, first, second)
            loss = _loss(logits, labels)
            is_learning = (loss >= ERROR_GOAL) & (damping <= 2 * MOST_DAMPING)
            if step % CHECK_INTERVAL == 0 and not is_learning.any():
                break

            # `by_hidden` and `by_second` are each error's derivatives by the hidden units' inputs x W₁, and by W₂. So a
            # row of J is the outer product of x and `by_hidden`, then `by_second`, and JJᵀ can be formed without J.
            outputs = logits.sigmoid()
            slope = outputs * (1 - outputs)
            by_hidden = (slope * second.mT * H * (1 - H))[..., :-1]
            by_second = slope * H
            system = (by_hidden @ by_hidden.mT).mul_(input_products)
            system.add_(by_second @ by_second.mT)
            system.diagonal(dim1=-2, dim2=-1).add_(damping[..., 0])
            # `dual` is (JJᵀ + λI)⁻¹e, and the next two lines subtract Jᵀ times it from the weights.
            dual = torch.cholesky_solve(outputs - labels, torch.linalg.cholesky_ex(system).L)
            trial_first = first - inputs.mT @ (dual * by_hidden)
            trial_second = second - by_second.mT @ dual

            _, trial_logits = _run(inputs, trial_first, trial_second)
            is_better = is_learning & (_loss(trial_logits, labels) < loss)
            first = torch.where(is_better, trial_first, first)
            second = torch.where(is_better, trial_second, second)
            damping = torch.where(is_better, damping / 2, damping * 2)
        self.keep_trained(first=first.to(X.dtype), second=second.to(X.dtype))

    def forward(self, X: Tensor) -> Tensor:
        _, logits = _run(_with_ones(X.unsqueeze(-3)), self.first, self.second)
        return logits.squeeze(-1).mT


def _run(inputs: Tensor, first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
    """Return H (..., m, n, hidden + 1) and the logits (..., m, n, 1), at `inputs` (..., 1, n, d + 1)."""
    H = _with_ones((inputs @ first).sigmoid())
    return H, H @ second


def _loss(logits: Tensor, labels: Tensor) -> Tensor:
    """Return each network's mean squared error (..., m, 1, 1)."""
    errors = logits.sigmoid() - labels
    return errors.square().mean(-2, keepdim=True)


def _with_ones(T: Tensor) -> Tensor:
    """Append a column of ones, which the bias multiplies."""
    return pad(T, (0, 1), value=1.0)
