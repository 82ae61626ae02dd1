"""Whether the fits of `Network` and `gp` suit a GPU, measured without one: python scripts/figures/bench_fitting.py

A GPU gains only if most of the arithmetic is in large operations, and if the host does not wait for a value between
steps. The first table counts both on the CPU. The second compares the CPU time of the network's batch with a plain loop
over its members. With a device as the argument, such as `cuda`, a third table times both models there.

An operation is large if its largest operand or result has at least 100,000 elements. Matrix products and factorisations
count their textbook FLOPs. Any other operation counts one for each element, and a view or a copy counts none.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from torchsaea.operators.random import Random
from torchsaea.surrogates import GP, Network
from torchsaea.surrogates.network import LEARNING_RATE, WEIGHT_DECAY, perceptron

LARGE = 100_000
INPUTS = 50
MEMBERS = 8
SUBPROBLEMS = 91
NETWORK_POINTS = (100, 500, 2000)
GP_POINTS = 2000
# The counts come from two short fits. They differ only in their steps, so their difference is what one step costs.
FEWER_STEPS = 1
MORE_STEPS = 2
TIMED_STEPS = 30
REPEATS = 3

# These are the names of torch's own operations, without a final underscore.
PRODUCTS = {"mm", "bmm", "addmm", "baddbmm"}
COPIES = {"_to_copy", "_unsafe_view", "cat", "clone", "copy", "diagonal_scatter", "fill", "stack", "zero"}
FACTORIES = ("empty", "full", "new_", "ones", "zeros")
# These return a Python value, or a tensor whose shape depends on the data.
READS = {"_local_scalar_dense", "_linalg_check_errors", "_unique2", "equal", "masked_select", "nonzero", "unique_dim"}
# On the CPU these methods reach no operation of torch's, but on a GPU they would copy to the host.
READING_METHODS = {"cpu", "numpy", "tolist"}


def count_flops(name: str, operands: list[Tensor], results: list[Tensor]) -> float:
    """The floating-point operations in one call of the operation with this name."""
    if name in PRODUCTS:
        inner_size = operands[-1].shape[-2]
        return 2 * results[0].numel() * inner_size
    if name in ("linalg_cholesky_ex", "cholesky_inverse", "linalg_solve_triangular", "cholesky_solve"):
        n = results[0].shape[-2]
        factor = {"linalg_cholesky_ex": 1 / 3, "cholesky_inverse": 2 / 3, "cholesky_solve": 2}.get(name, 1)
        return factor * n * results[0].numel()
    if name in COPIES or name.startswith(FACTORIES):
        return 0
    if name == "_fused_adamw":
        # It updates each weight and its two moments from the gradient: about three operations for each of the four.
        return 3 * sum(operand.numel() for operand in operands)
    return max((tensor.numel() for tensor in operands + results), default=0)


class Operations(TorchDispatchMode):
    """Counts the arithmetic of torch's operations, and those that would read from a device."""

    def __init__(self) -> None:
        super().__init__()
        self.flops = 0.0
        self.large_flops = 0.0
        self.reads = 0

    def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = operation(*args, **(kwargs or {}))
        name = operation.overloadpacket.__name__.removesuffix("_")
        operands = [leaf for leaf in tree_leaves(args) if isinstance(leaf, Tensor)]
        results = [leaf for leaf in tree_leaves(result) if isinstance(leaf, Tensor)]
        is_masked = name.startswith("index") and any(index.dtype == torch.bool for index in operands[1:])
        self.reads += name in READS or is_masked
        if not operation.is_view:
            flops = count_flops(name, operands, results)
            self.flops += flops
            if any(tensor.numel() >= LARGE for tensor in operands + results):
                self.large_flops += flops
        return result


class ReadingMethods(TorchFunctionMode):
    """Counts the calls of `READING_METHODS`."""

    reads = 0

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.reads += getattr(function, "__name__", "") in READING_METHODS
        return function(*args, **(kwargs or {}))


def make_data(points: int, outputs: int, device: str = "cpu") -> tuple[Tensor, Tensor]:
    """Uniform points, and smooth outputs at them, in float64."""
    rng = Random(0, device=torch.device(device))
    X = rng.uniform(points, INPUTS)
    directions = rng.normal(INPUTS, outputs) / INPUTS**0.5
    return X, torch.sin(3 * X @ directions)


def count_one_step(make_model: Callable[..., Any], X: Tensor, Y: Tensor) -> tuple[float, float, int]:
    """The FLOPs of one step of a fit, the share of them in large operations, and the step's reads."""
    counts = []
    for steps in (FEWER_STEPS, MORE_STEPS):
        model = make_model(steps=steps)
        with ReadingMethods() as methods, Operations() as operations:
            model.fit(X, Y)
        counts.append((operations.flops, operations.large_flops, operations.reads + methods.reads))
    flops, large_flops, reads = (more - fewer for fewer, more in zip(*counts, strict=True))
    return flops, large_flops / flops, int(reads)


def fit_in_a_loop(X: Tensor, Y: Tensor) -> None:
    """Train the network's members one after another, as plain torch code would, with the same optimiser."""
    X = (X - X.mean(0)) / X.std(0)
    Y = (Y - Y.mean(0)) / Y.std(0)
    for _ in range(MEMBERS):
        member = perceptron(X.shape[1], Y.shape[1]).to(X)
        optimiser = torch.optim.AdamW(member.parameters(), LEARNING_RATE, weight_decay=WEIGHT_DECAY, fused=True)
        for _ in range(TIMED_STEPS):
            torch.nn.functional.mse_loss(member(X), Y, reduction="sum").backward()
            optimiser.step()
            optimiser.zero_grad()


def seconds(fit: Callable[[Tensor, Tensor], None], X: Tensor, Y: Tensor, clock: Callable[[], float]) -> float:
    """The time of one call of `fit(X, Y)`, including any work that it has queued on a device."""
    started = clock()
    fit(X, Y)
    if not X.is_cpu:
        torch.accelerator.synchronize(X.device)
    return clock() - started


def print_header(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")


def print_counts(cases: list[tuple[str, Callable[..., Any], int, int]]) -> None:
    print_header("Model", "Points", "Outputs", "MFLOP a step", "In large operations", "Reads a step")
    for name, make_model, points, outputs in cases:
        # The libraries do some work only at their first use.
        make_model(steps=1).fit(*make_data(10, outputs))
        flops, share, reads = count_one_step(make_model, *make_data(points, outputs))
        print(f"| {name} | {points} | {outputs} | {flops / 1e6:,.0f} | {share:.1%} | {reads} |", flush=True)


def print_batch_against_loop() -> None:
    print_header("Points", f"Batch, CPU s for {TIMED_STEPS} steps", "Loop, CPU s", "Ratio")
    network = Network(members=MEMBERS, steps=TIMED_STEPS)
    for points in NETWORK_POINTS:
        X, Y = make_data(points, SUBPROBLEMS)
        batch_times = []
        loop_times = []
        # The two take turns, so that a busy machine slows both alike.
        for _ in range(REPEATS):
            batch_times.append(seconds(network.fit, X, Y, time.process_time))
            loop_times.append(seconds(fit_in_a_loop, X, Y, time.process_time))
        batch = min(batch_times)
        loop = min(loop_times)
        print(f"| {points} | {batch:.2f} | {loop:.2f} | {batch / loop:.2f} |", flush=True)


def print_times_on(device: str, cases: list[tuple[str, Callable[..., Any], int, int]]) -> None:
    print_header("Model, with its default steps", "Points", "Outputs", "cpu, wall s", f"{device}, wall s")
    for name, make_model, points, outputs in cases:
        times = []
        for place in ("cpu", device):
            X, Y = make_data(points, outputs, place)
            seconds(make_model(steps=1).fit, X, Y, time.perf_counter)  # This loads the device's kernels.
            times.append(seconds(make_model().fit, X, Y, time.perf_counter))
        print(f"| {name} | {points} | {outputs} | {times[0]:.2f} | {times[1]:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("device", nargs="?", help="also time the fits on this device, such as cuda")
    device = parser.parse_args().device
    if device is not None and device.startswith("cuda") and not torch.cuda.is_available():
        parser.error("torch finds no CUDA device")

    make_network = partial(Network, members=MEMBERS)
    cases: list[tuple[str, Callable[..., Any], int, int]] = [
        *((f"`Network`, {MEMBERS} members", make_network, points, SUBPROBLEMS) for points in NETWORK_POINTS),
        ("`gp`", GP, 100, 3),
        ("`gp`", GP, GP_POINTS, 3),
        ("`gp`", GP, GP_POINTS, SUBPROBLEMS),
    ]
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # A run fits its models on one thread too.
    print_counts(cases)
    print_batch_against_loop()
    if device is not None:
        torch.set_num_threads(threads)  # The device is compared with all of the CPU.
        print_times_on(device, cases)


if __name__ == "__main__":
    main()
