"""EDN-ARMOEA's dropout network (Guo et al., 2022)."""

from itertools import product

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsaea.common import options
from torchsaea.operators.random import Random
from torchsaea.operators.scaling import extent
from torchsaea.surrogates.base import Surrogate

HIDDEN = 40
KEEP_INPUT, KEEP_HIDDEN = 0.8, 0.5
RATE, DECAY = 0.01, 1e-5
PASSES = 100
# A batch has one row for each input, as published, up to this many.
LARGEST_BATCH = 256
# Random numbers are drawn for about this many values at a time.
BLOCK = 2**18


class DropoutNetwork(Surrogate):
    """Dropout, 40 ReLUs, dropout, 40 tanh units and linear outputs, on data scaled to [-1, 1].

    A fit takes `steps` of stochastic gradient descent from the last fit's weights; the first takes 11 times
    as many. Each fit then draws 100 thinned networks, whose mean and variance are the prediction.
    It computes in float32, whose rounding is far below the noise of dropout.
    """

    # (..., outputs, inputs + 1) each. The last column is the bias.
    first: Tensor | None
    second: Tensor
    third: Tensor
    x_low: Tensor
    x_span: Tensor
    y_low: Tensor
    y_span: Tensor
    thinned_first: Tensor
    thinned_second: Tensor

    def __init__(self, steps: options.Natural = 8000) -> None:
        super().__init__()
        options.check(DropoutNetwork.__init__, locals())
        self.steps = steps
        for name in ("first", "second", "third"):
            self.register_buffer(name, None)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        (x_low, x_span), (y_low, y_span) = extent(X), extent(Y)
        self.keep(x_low=x_low, x_span=x_span, y_low=y_low, y_span=y_span)
        rng, steps, batch, d, m = self.random(X), self.steps, X.shape[:-2], X.shape[-1], Y.shape[-1]
        if self.first is not None and (self.first.shape, self.third.shape[-2]) == ((*batch, HIDDEN, d + 1), m):
            layers = [layer.to(torch.float32, copy=True) for layer in (self.first, self.second, self.third)]
        else:
            layers, steps = _untrained(rng, batch, d, m), 11 * steps
        inputs, targets = self._scaled(X).float(), (2 * (Y - y_low) / y_span - 1).float()
        with torch.inference_mode():
            for index in product(*map(range, batch)):
                descend(rng, [layer[index] for layer in layers], inputs[index], targets[index], steps)
        self.first, self.second, self.third = layers
        self.keep(
            thinned_first=(layers[0].unsqueeze(-3) * _masks(rng, KEEP_INPUT, PASSES, 1, d)).flatten(-3, -2),
            thinned_second=layers[1].unsqueeze(-3) * _masks(rng, KEEP_HIDDEN, PASSES, 1, HIDDEN),
        )

    def forward(self, X: Tensor) -> Tensor:
        return self.moments(X)[0]

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The thinned networks' mean and variance, both (..., q, m)."""
        second, third = self.thinned_second, self.third.unsqueeze(-3)
        H = (self.thinned_first @ self._scaled(X).to(third.dtype).mT).relu().unflatten(-2, (PASSES, HIDDEN))
        # tanh, by way of the much faster sigmoid.
        H = 2 * (2 * (second[..., :-1] @ H + second[..., -1:])).sigmoid() - 1
        outputs = third[..., :-1] @ H + third[..., -1:]
        mean = outputs.mean(-3, keepdim=True)
        variance, radius = (outputs - mean).square().mean(-3), self.y_span / 2
        return self.y_low + radius * (mean.squeeze(-3).mT + 1), radius**2 * variance.mT

    def _scaled(self, X: Tensor) -> Tensor:
        return pad(2 * (X - self.x_low) / self.x_span - 1, (0, 1), value=1.0)


def descend(rng: Random, layers: list[Tensor], inputs: Tensor, targets: Tensor, steps: int) -> None:
    """Train the three `layers` in place on `inputs` (n, d + 1), whose last column is 1, and `targets` (n, m).

    A run takes hundreds of thousands of these tiny steps. So the gradient is written out, every view is
    made once, and activations (units, batch) live in buffers whose last row of ones serves the bias.
    """
    (W1, W2, W3), d = layers, inputs.shape[1] - 1
    size = min(d, LARGEST_BATCH)
    rate, block = RATE / size, max(1, BLOCK // (size * (d + HIDDEN)))
    H1, H2 = inputs.new_ones(2, HIDDEN + 1, size)
    h1, h2, H1_T, H2_T, back2, back3 = H1[:-1], H2[:-1], H1.T, H2.T, W2[:, :-1].T, W3[:, :-1].T
    g1, g2, minus_one = torch.empty_like(h1), torch.empty_like(h2), inputs.new_full((), -1)
    for done in range(0, steps, block):
        count = min(block, steps - done)
        rows = rng.integers(len(inputs), count, size)
        X = torch.nn.functional.embedding(rows, inputs).mul_(_masks(rng, KEEP_INPUT, count, size, d))
        kept = rng.bernoulli(KEEP_HIDDEN, count, HIDDEN, size).view(torch.uint8).to(X.dtype).div_(KEEP_HIDDEN)
        for x, x_T, error, mask in zip(X, X.mT, targets[rows].mT.contiguous(), kept, strict=True):
            torch.mm(W1, x_T, out=h1).relu_().mul_(mask)
            torch.add(minus_one, h2.addmm_(W2, H1, beta=0, alpha=2).sigmoid_(), alpha=2, out=h2)  # tanh
            error.addmm_(W3, H2, beta=-1)
            torch.mm(back3, error, out=g2).addcmul_(g2 * h2, h2, value=-1)
            torch.mm(back2, g2, out=g1).mul_(h1.sign())
            W3.addmm_(error, H2_T, alpha=-rate)
            W2.addmm_(g2, H1_T, alpha=-rate)
            W1.addmm_(g1, x, alpha=-rate / KEEP_HIDDEN)
    # One step's decay is below float32's resolution.
    for layer in layers:
        layer[:, :-1] *= (1 - rate * DECAY) ** steps


def _masks(rng: Random, keep: float, *shape: int) -> Tensor:
    """Dropout's factors (*shape), followed in the last dimension by a 1 for the bias."""
    masks = rng.bernoulli(keep, *shape[:-1], shape[-1] + 1).view(torch.uint8).float().div_(keep)
    masks[..., -1] = 1
    return masks


def _untrained(rng: Random, batch: torch.Size, d: int, m: int) -> list[Tensor]:
    layers = []
    for fan_in, fan_out in (d, HIDDEN), (HIDDEN, HIDDEN), (HIDDEN, m):
        weights, bias = rng.normal(*batch, fan_out, fan_in), rng.normal(*batch, fan_out, 1)
        layers.append(torch.cat([weights / fan_in**0.5, bias / fan_out**0.5], dim=-1).float())
    layers[0][..., -1] = 0.1 / HIDDEN**0.5
    return layers
