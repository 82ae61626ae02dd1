"""Any torch module as a surrogate: an ensemble whose members are trained as one batch.

    b      the blocks of a batch of data
    k      b × members: the networks that are trained together
    o      their outputs (k, n, m) at the training points
    t      the targets: standardised values for "mse", 0 or 1 for "logistic", and the values as given for "pairwise"
    σ      the logistic function

    loss         summed over                 its gradient in o_i
    mse          (o_i - t_i)² / 2            o_i - t_i
    logistic     cross-entropy of σ(o_i)     σ(o_i) - t_i
    pairwise     that of σ(o_i - o_j)        σ(o_i - o_j) - p_ij, and the negative of that in o_j

For a pair, p_ij is 1 if t_i > t_j, and 0 if t_i < t_j. A tied pair is left out. Training needs only the gradient, so
the loss itself is never computed.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Literal

import torch
from torch import Tensor, nn

from torchsaea.common import options
from torchsaea.common.errors import InputError, warn
from torchsaea.common.options import Natural
from torchsaea.operators.random import Random, seeded_globally
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.base import Surrogate, blocks, points_by_block, vote
from torchsaea.surrogates.stacked import TRIAL_ROWS, WrongSizes, architecture, make_modules, run_stack, stack
from torchsaea.surrogates.state.header import StateDictError

# AdamW's step. With a larger one the fit does not settle, and a smaller one needs more steps.
LEARNING_RATE = 0.01
# More decay gives a smoother function that fits the data less closely. Less lets a network overfit a few points.
WEIGHT_DECAY = 0.1
# The sizes with which `make` is first tried. They differ from each other and from TRIAL_ROWS, so a mix-up shows.
TRIAL_INPUTS = 5
TRIAL_OUTPUTS = 7

CPU = torch.device("cpu")


def perceptron(d: int, m: int, hidden: int = 32) -> nn.Module:
    """Two hidden layers of SiLU units. Weights and biases start with a variance of 1 / fan-in."""
    layers = [nn.Linear(d, hidden), nn.Linear(hidden, hidden), nn.Linear(hidden, m)]
    for layer in layers:
        for parameter in layer.parameters():
            nn.init.normal_(parameter, std=layer.in_features**-0.5)
    return nn.Sequential(layers[0], nn.SiLU(), layers[1], nn.SiLU(), layers[2])


class Network(Surrogate):
    """An ensemble of any torch module, trained as one batch: a regressor, a classifier or a ranker.

    Each fit makes new members, seeded by the run, and trains them by full-batch AdamW. They see standardised inputs,
    and for "mse" standardised targets. The prediction is their mean. With several, `moments` adds their variance.

    Args:
        make: `make(d, m)` returns an `nn.Module` from (n, d) to (n, m). It may be an import path such as "mine:net".
            The default is a perceptron with two hidden layers of 32 units.
        members: The number of modules.
        steps: The steps of AdamW in each fit.
        loss: "mse" for a regressor, "logistic" for a classifier, or "pairwise" for a ranker.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import Network
        >>> model = Network(lambda d, m: torch.nn.Linear(d, m), members=3, steps=5)
        >>> model.fit(torch.rand(10, 4), torch.rand(10, 2))
        >>> mean, variance = model.moments(torch.rand(6, 4))
        >>> mean.shape
        torch.Size([6, 2])
    """

    runs_users_code = True
    # (..., 1, d) and (..., 1, m). A prediction is y_mean + y_std × the networks' output.
    x_mean: Tensor
    x_std: Tensor
    y_mean: Tensor
    y_std: Tensor
    # (k, 1, m), for a ranker: each network's mean output at the training points.
    levels: Tensor
    # The stack of all k networks, and a description of one.
    networks: nn.Module
    architecture: str

    def __init__(
        self,
        make: Callable[[int, int], nn.Module] | str | None = None,
        members: Natural = 5,
        steps: Natural = 200,
        loss: Literal["mse", "logistic", "pairwise"] = "mse",
    ) -> None:
        super().__init__()
        options.check(Network.__init__, locals())
        self._make = options.factory(perceptron if make is None else make, "d", "m")
        self.make = make
        self.members = members
        self.steps = steps
        self.loss = loss
        self.is_classifier = loss == "logistic"
        self.is_ranker = loss == "pairwise"
        # `make` may be written for one problem, so an error at the trial's sizes is left for `check_sizes` to judge.
        with suppress(WrongSizes):
            self._rehearse(TRIAL_INPUTS, TRIAL_OUTPUTS)

    def check_sizes(self, d: int, m: int) -> None:
        """Refuse a `make` that fails for d inputs, both with m outputs and with one."""
        try:
            self._rehearse(d, m)
        except WrongSizes:
            self._rehearse(d, 1)

    def saved_options(self) -> str:
        """`make` goes by its name, so that a function and its import path are the same option."""
        name = getattr(self._make, "__qualname__", None) or options.label(self._make, 1)
        return f"make={name}, members={self.members}, steps={self.steps}, loss={self.loss!r}"

    def fit(self, X: Tensor, Y: Tensor) -> None:
        X = X.detach()
        Y = Y.detach().to(X.dtype)
        x_mean, x_std = mean_and_deviation(X)
        y_mean, y_std = mean_and_deviation(Y)
        if self.loss != "mse":
            # A score has no units.
            y_mean = torch.zeros_like(y_mean)
            y_std = torch.ones_like(y_std)
        inputs = self._for_each_member(blocks((X - x_mean) / x_std))
        targets = (Y > 0).to(Y.dtype) if self.is_classifier else (Y - y_mean) / y_std

        with seeded_globally(self.run_seed, X.device):
            modules = make_modules(self._make, len(inputs), X.shape[-1], Y.shape[-1])
            networks = stack(modules).to(X.device, X.dtype)
            with _refusing_what_cannot_be_batched():
                self._train(networks, inputs, blocks(targets))

        self.keep(x_mean=x_mean, x_std=x_std, y_mean=y_mean, y_std=y_std)
        self.keep_modules(networks=networks.eval().requires_grad_(False))
        self.keep_values(architecture=architecture(modules[0]))
        if self.is_ranker:
            # The loss leaves each network's level free. That is no disagreement, so it must not count as variance.
            self.keep(levels=run_stack(networks, inputs).mean(1, keepdim=True))

    def rebuild_modules(self) -> None:
        """Make untrained networks for a loaded fit to fill. Refuse the fit if `make` now gives another architecture."""
        count = self.members * len(blocks(self.x_mean))
        with seeded_globally(self.run_seed, CPU):
            modules = make_modules(self._make, count, self.x_mean.shape[-1], self.y_mean.shape[-1])
        if architecture(modules[0]) != self.architecture:
            raise StateDictError(
                f"This state_dict is of the network {self.architecture}. "
                f"It cannot be loaded, since make now returns {architecture(modules[0])}."
            )
        networks = stack(modules).to(self.x_mean.device, self.x_mean.dtype)
        self.keep_modules(networks=networks.eval().requires_grad_(False))

    def forward(self, X: Tensor) -> Tensor:
        return self._votes(X).mean(0) * self.y_std + self.y_mean

    @property
    def moments(self) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """`moments(X)` is the members' mean and variance, both (..., q, m). A single member has no such method."""
        if self.members == 1:
            raise AttributeError("moments")
        return self._mean_and_variance

    def _mean_and_variance(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = vote(self._votes(X), dim=0, correction=0)
        return mean * self.y_std + self.y_mean, variance * self.y_std**2

    def _votes(self, X: Tensor) -> Tensor:
        """Return each member's standardised outputs (members, ..., q, m) at X (..., q, d)."""
        points = (X - self.x_mean) / self.x_std
        shape = (self.members, *points.shape[:-1], self.y_mean.shape[-1])
        if not points.numel():
            # A user's module need not accept an empty input.
            return points.new_zeros(shape)
        inputs = self._for_each_member(points_by_block(points, self.x_mean.shape[:-2]))
        outputs = run_stack(self.networks, inputs)
        if self.is_ranker:
            outputs = outputs - self.levels
        return outputs.reshape(shape)

    def _for_each_member(self, X: Tensor) -> Tensor:
        """From (b, q, d) to (k, q, d): all the blocks for the first member, then all for the second, and so on."""
        return X.expand(self.members, -1, -1, -1).flatten(0, 1)

    def _train(self, networks: nn.Module, inputs: Tensor, targets: Tensor) -> None:
        """Train the stack on `inputs` (k, n, d) and `targets` (b, n, m). Nothing is read back from the device."""
        trained = [parameter for parameter in networks.parameters() if parameter.requires_grad]
        # AdamW treats each number by itself, so one optimiser trains the networks as k separate ones would.
        is_fused = inputs.device.type in ("cpu", "cuda")
        optimiser = torch.optim.AdamW(trained, LEARNING_RATE, weight_decay=WEIGHT_DECAY, fused=is_fused)
        rng = Random(self.run_seed)
        networks.train()
        with torch.enable_grad():
            for _ in range(self.steps):
                outputs = run_stack(networks, inputs)
                by_member = outputs.detach().unflatten(0, (self.members, -1))
                outputs.backward(self._loss_gradient(by_member, targets, rng).flatten(0, 1))
                optimiser.step()
                optimiser.zero_grad()

    def _loss_gradient(self, outputs: Tensor, targets: Tensor, rng: Random) -> Tensor:
        """Return the gradient of the loss in `outputs` (members, b, n, m), for `targets` (b, n, m)."""
        if self.loss == "mse":
            return outputs - targets
        if self.loss == "logistic":
            return outputs.sigmoid().sub_(targets)
        # A step samples n of the n² pairs: each row with the row that is a random distance before it, cyclically.
        n = targets.shape[-2]
        distance = int(rng.numpy.integers(1, max(n, 2)))
        order = (targets - targets.roll(distance, -2)).sign()
        gaps = outputs - outputs.roll(distance, -2)
        # `order` is 1, -1, or 0 for a tie. So its positive part is p_ij, and its size leaves out the ties.
        errors = gaps.sigmoid_().sub_(order.clamp_min(0)).mul_(order.abs())
        return errors.sub_(errors.roll(-distance, -2))

    def _rehearse(self, d: int, m: int) -> None:
        """Run two members of `make(d, m)` as a fit would, so that a mistake shows before any evaluation is spent."""
        with seeded_globally(self.run_seed, CPU), torch.enable_grad():
            first, second = make_modules(self._make, 2, d, m)
            networks = stack([first, second])
            inputs = torch.rand(2, TRIAL_ROWS, d, dtype=torch.float64, device=CPU)
            with _refusing_what_cannot_be_batched():
                run_stack(networks.train(), inputs).sum().backward()
                run_stack(networks.eval(), inputs)
        if self.members > 1 and all(map(torch.equal, first.parameters(), second.parameters())):
            warn("make returns the same weights at every call, so the members' variance will be too small.")


@contextmanager
def _refusing_what_cannot_be_batched() -> Iterator[None]:
    """Turn an error of `torch.func.vmap` in the block into one that tells the user which modules it can run."""
    try:
        yield
    except torch.OutOfMemoryError:
        raise
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"Network could not train the modules of make as one batch with torch.func.vmap: {error} "
            "A module must not branch on a tensor's value, call .item(), or draw random numbers in evaluation mode. "
            "For such a model, write a surrogate with its own fit."
        ) from error
