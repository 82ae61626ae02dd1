"""EDN-ARMOEA's dropout network (Guo et al., 2022).

    h₁ = dropout(relu(W₁ dropout(x)))
    h₂ = tanh(W₂ h₁)
    y  = W₃ h₂

Each W is (outputs, inputs + 1), and its last column is the bias. Inputs and targets are scaled to [-1, 1].
A *thinned* network is the network with one random draw of the dropout. Each *pass* of a prediction uses one of them.
"""

from itertools import product

import torch
from torch import Tensor
from torch.nn.functional import embedding, pad

from torchsaea.common import options
from torchsaea.operators.random import Random
from torchsaea.operators.scaling import extent
from torchsaea.surrogates.base import Surrogate

# The published settings: the units in a hidden layer, the chances that dropout keeps a value, the learning rate, the
# weight decay, and the thinned networks that make a prediction.
HIDDEN = 40
KEEP_INPUT = 0.8
KEEP_HIDDEN = 0.5
LEARNING_RATE = 0.01
WEIGHT_DECAY = 1e-5
PASSES = 100
# The first fit has no weights to start from, so it takes this many times the steps.
FIRST_FIT_FACTOR = 11
# A minibatch has one row for each input, as published, up to this many. More cost time, and fewer make steps noisier.
LARGEST_MINIBATCH = 256
# About this many random numbers are drawn at once. More take more memory, and fewer take more calls.
DRAWS_AT_ONCE = 2**18


class DropoutNetwork(Surrogate):
    """A network of 40 ReLUs and 40 tanh units, with dropout in prediction too.

    Each fit ends by drawing 100 thinned networks, whose mean and variance are the prediction. It computes in float32,
    whose rounding is far below the noise of dropout.

    Args:
        steps: The steps of stochastic gradient descent from the last fit's weights. The first takes 11 times as many.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import DropoutNetwork
        >>> model = DropoutNetwork(steps=2)
        >>> model.fit(torch.rand(10, 4), torch.rand(10, 2))
        >>> mean, variance = model.moments(torch.rand(6, 4))
        >>> variance.shape
        torch.Size([6, 2])
    """

    # W₁, W₂ and W₃, after any batch dimensions.
    first: Tensor | None
    second: Tensor
    third: Tensor
    # The training data's least values and ranges: (..., 1, d) and (..., 1, m).
    x_low: Tensor
    x_span: Tensor
    y_low: Tensor
    y_span: Tensor
    # W₁ and W₂ with each pass's dropout applied: (..., PASSES × HIDDEN, d + 1) and (..., PASSES, HIDDEN, HIDDEN + 1).
    thinned_first: Tensor
    thinned_second: Tensor

    def __init__(self, steps: options.Natural = 8000) -> None:
        super().__init__()
        options.check(DropoutNetwork.__init__, locals())
        self.steps = steps
        for name in ("first", "second", "third"):
            self.register_parameter(name, None)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        x_low, x_span = extent(X)
        y_low, y_span = extent(Y)
        self.keep(x_low=x_low, x_span=x_span, y_low=y_low, y_span=y_span)
        inputs = self._scaled(X).float()
        targets = (2 * (Y - y_low) / y_span - 1).float()

        *batch, _, d = X.shape
        m = Y.shape[-1]
        rng = self.random(X)
        if self.first is not None and self.first.shape == (*batch, HIDDEN, d + 1) and self.third.shape[-2] == m:
            layers = [layer.detach().to(torch.float32, copy=True) for layer in (self.first, self.second, self.third)]
            steps = self.steps
        else:
            layers = untrained_layers(rng, batch, d, m)
            steps = FIRST_FIT_FACTOR * self.steps
        with torch.inference_mode():
            for block in product(*map(range, batch)):
                descend(rng, [layer[block] for layer in layers], inputs[block], targets[block], steps)

        first, second, third = layers
        self.keep_trained(first=first, second=second, third=third)
        thinned_first = first.unsqueeze(-3) * dropout_masks(rng, KEEP_INPUT, PASSES, 1, d)
        thinned_second = second.unsqueeze(-3) * dropout_masks(rng, KEEP_HIDDEN, PASSES, 1, HIDDEN)
        self.keep(thinned_first=thinned_first.flatten(-3, -2), thinned_second=thinned_second)

    def forward(self, X: Tensor) -> Tensor:
        mean, _ = self.moments(X)
        return mean

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return the thinned networks' mean and variance, both (..., q, m)."""
        second = self.thinned_second
        third = self.third.unsqueeze(-3)
        points = self._scaled(X).to(third.dtype).mT
        # From here on, values are (..., PASSES, units, q).
        h1 = (self.thinned_first @ points).relu().unflatten(-2, (PASSES, HIDDEN))
        h2 = fast_tanh(second[..., :-1] @ h1 + second[..., -1:])
        outputs = third[..., :-1] @ h2 + third[..., -1:]

        mean = outputs.mean(-3, keepdim=True)
        variance = (outputs - mean).square().mean(-3)
        half_span = self.y_span / 2
        return self.y_low + half_span * (mean.squeeze(-3).mT + 1), half_span**2 * variance.mT

    def _scaled(self, X: Tensor) -> Tensor:
        """Scale X (..., q, d) as the training inputs were, and append a 1 for the bias."""
        return pad(2 * (X - self.x_low) / self.x_span - 1, (0, 1), value=1.0)


def fast_tanh(T: Tensor) -> Tensor:
    """Return tanh by way of the sigmoid, which torch computes much faster."""
    return 2 * (2 * T).sigmoid() - 1


def descend(rng: Random, layers: list[Tensor], inputs: Tensor, targets: Tensor, steps: int) -> None:
    """Train the three `layers` in place on `inputs` (n, d + 1), whose last column is 1, and `targets` (n, m).

    A run takes hundreds of thousands of these tiny steps. So the gradient is computed by hand, without autograd, and
    every step reuses the same tensors and views. In those tensors, each point of the minibatch is a column.
    """
    W1, W2, W3 = layers
    d = inputs.shape[1] - 1
    size = min(d, LARGEST_MINIBATCH)
    rate = LEARNING_RATE / size
    steps_at_once = max(1, DRAWS_AT_ONCE // (size * (d + HIDDEN)))

    # H1 and H2 are the layers' values h1 and h2, followed by a row of ones for the bias.
    H1, H2 = inputs.new_ones(2, HIDDEN + 1, size)
    h1 = H1[:-1]
    h2 = H2[:-1]
    H1_T = H1.T
    H2_T = H2.T
    # These carry a gradient back through a layer.
    W2_T = W2[:, :-1].T
    W3_T = W3[:, :-1].T
    # The loss's gradients in the two hidden layers, before their activations.
    gradient1 = torch.empty_like(h1)
    gradient2 = torch.empty_like(h2)
    minus_one = inputs.new_full((), -1)

    for done in range(0, steps, steps_at_once):
        count = min(steps_at_once, steps - done)
        rows = rng.integers(len(inputs), count, size)
        X = embedding(rows, inputs).mul_(dropout_masks(rng, KEEP_INPUT, count, size, d))
        Y = targets[rows].mT.contiguous()
        is_kept = rng.bernoulli(KEEP_HIDDEN, count, HIDDEN, size)
        hidden_masks = is_kept.view(torch.uint8).to(X.dtype).div_(KEEP_HIDDEN)

        for x, x_T, y, mask in zip(X, X.mT, Y, hidden_masks, strict=True):
            # The forward pass. tanh(a) is 2 sigmoid(2a) - 1, and the error W₃h₂ - y overwrites y.
            torch.mm(W1, x_T, out=h1).relu_().mul_(mask)
            h2.addmm_(W2, H1, beta=0, alpha=2).sigmoid_()
            torch.add(minus_one, h2, alpha=2, out=h2)
            error = y.addmm_(W3, H2, beta=-1)
            # The backward pass. The slope of tanh is 1 - h₂². That of h₁ is 1 / KEEP_HIDDEN where h₁ is positive.
            torch.mm(W3_T, error, out=gradient2)
            gradient2.addcmul_(gradient2 * h2, h2, value=-1)
            torch.mm(W2_T, gradient2, out=gradient1).mul_(h1.sign())
            W3.addmm_(error, H2_T, alpha=-rate)
            W2.addmm_(gradient2, H1_T, alpha=-rate)
            W1.addmm_(gradient1, x, alpha=-rate / KEEP_HIDDEN)

    # One step's decay is below float32's resolution, so that of all the steps is applied at the end.
    for layer in layers:
        layer[:, :-1] *= (1 - rate * WEIGHT_DECAY) ** steps


def dropout_masks(rng: Random, keep: float, *shape: int) -> Tensor:
    """Return random factors for dropout: 1 / keep with the chance `keep`, and otherwise 0.

    The last dimension has one entry more than `shape` says. That entry is always 1, since the bias is never dropped.
    """
    is_kept = rng.bernoulli(keep, *shape[:-1], shape[-1] + 1)
    masks = is_kept.view(torch.uint8).float().div_(keep)
    masks[..., -1] = 1
    return masks


def untrained_layers(rng: Random, batch: list[int], d: int, m: int) -> list[Tensor]:
    """Return W₁, W₂ and W₃ with random values, in float32."""
    layers = []
    for fan_in, fan_out in (d, HIDDEN), (HIDDEN, HIDDEN), (HIDDEN, m):
        weights = rng.normal(*batch, fan_out, fan_in) / fan_in**0.5
        bias = rng.normal(*batch, fan_out, 1) / fan_out**0.5
        layers.append(torch.cat([weights, bias], dim=-1).float())
    # A small positive bias lets the ReLUs start active.
    layers[0][..., -1] = 0.1 / HIDDEN**0.5
    return layers
