"""What the GPyTorch and BoTorch adapters share: members that are torch modules with caches of their own.

A GPyTorch model caches its factorisation at its first prediction. Torch's `.to()`, `deepcopy` and `load_state_dict`
either drop that cache or leave it stale. It must not be made again inside a search, which runs in inference mode,
because autograd could not use it afterwards. So it is made again straight after each of those three.
"""

import copy
from collections.abc import Callable
from typing import Any, Self

import torch
from torch import Tensor

from torchsaea.operators.random import seeded_globally
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.members import Members
from torchsaea.surrogates.state.header import StateDictError

# How far a loaded model's prediction may be from the saved one, in standard deviations of the targets. With a smaller
# tolerance, rounding could get a correct model refused. With a larger one, a slightly different model could pass.
FLOAT64_TOLERANCE = 1e-4
FLOAT32_TOLERANCE = 5e-2


class TorchMembers(Members):
    """`Members` that a user's function makes. Such a function cannot be saved or compared, so a load is tested."""

    moments = Members.mean_and_variance

    # (2, b, 1, m): the predicted mean and standard deviation at the centre of each block's training points.
    reference_prediction: Tensor
    _needs_load_test = False

    def fit(self, X: Tensor, Y: Tensor) -> None:
        """Learn from inputs X (..., n, d) and targets Y (..., n, m)."""
        super().fit(X, Y)
        self.keep(reference_prediction=self._predict_at_centre())

    def prepare(self, member: Any, X: Tensor) -> None:
        """Freeze a member whose training inputs are X (n, d), and make its caches again."""
        with torch.inference_mode(False):
            super().prepare(member, X)

    def rebuild_modules(self) -> None:
        """Make untrained members for `load_state_dict` to fill. `resume` then tests the result."""
        super().rebuild_modules()
        self._needs_load_test = True

    def resume(self) -> None:
        """Make the members' caches again. After a load, also test that they predict as the saved ones did."""
        super().resume()
        if self._needs_load_test:
            self._needs_load_test = False
            self._refuse_another_model()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Copy as usual, and then make the caches that GPyTorch leaves out of a copy."""
        duplicate = type(self).__new__(type(self))
        memo[id(self)] = duplicate
        vars(duplicate).update(copy.deepcopy(vars(self), memo))
        duplicate.resume()
        return duplicate

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Torch's `.to()` ends here. Outside training mode, BoTorch hides its raw inputs where `.to()` misses them."""
        if hasattr(self, "members"):
            self.members.train()
        return super()._apply(fn, recurse)

    def _predict_at_centre(self) -> Tensor:
        """The mean and the standard deviation (2, b, 1, m) at the centre of each block's training points."""
        batch = self.mean.shape[:-2]
        centres = self.inputs.mean(-2).reshape(*batch, 1, -1)
        with seeded_globally(0, centres.device), torch.no_grad():
            mean, variance = self._ask_all(centres, variance=True)
        prediction = torch.stack([mean, variance.clamp_min(0).sqrt()])
        return prediction.reshape(2, len(self.inputs), 1, -1)

    def _refuse_another_model(self) -> None:
        """Raise an error unless the loaded members repeat the prediction that was saved with them."""
        _, target_stds = mean_and_deviation(self.targets)
        errors = (self._predict_at_centre() - self.reference_prediction).abs() / target_stds
        tolerance = FLOAT64_TOLERANCE if errors.dtype == torch.float64 else FLOAT32_TOLERANCE
        if (errors > tolerance).any():
            raise StateDictError(
                f"With this state_dict, {self} does not predict as the saved model did. Either its option `model` "
                "makes another model, or that model keeps a part of its fit outside its parameters and buffers."
            )
