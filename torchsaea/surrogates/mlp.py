"""A small ensemble of multilayer perceptrons."""

from functools import partial

from torchsaea.common import options
from torchsaea.common.options import Natural
from torchsaea.surrogates.network import Network, perceptron


class MLPEnsemble(Network):
    """A `Network` of perceptrons with two hidden layers, as a regressor.

    Args:
        members: The number of perceptrons. With several, it has `moments`.
        hidden: The SiLU units in each hidden layer.
        steps: The steps of full-batch AdamW in each fit.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import MLPEnsemble
        >>> model = MLPEnsemble(hidden=8, steps=5)
        >>> model.fit(torch.rand(10, 4), torch.rand(10, 2))
        >>> model(torch.rand(6, 4)).shape
        torch.Size([6, 2])
    """

    runs_users_code = False

    def __init__(self, members: Natural = 4, hidden: Natural = 32, steps: Natural = 200) -> None:
        options.check(MLPEnsemble.__init__, locals())
        super().__init__(partial(perceptron, hidden=hidden), members, steps)
        self.hidden = hidden

    def saved_options(self) -> str:
        return self.extra_repr()
