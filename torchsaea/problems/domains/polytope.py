"""The part of the unit box that linear rules leave: its centre, points spread over it, and the nearest one."""

from collections.abc import Mapping

import numpy as np
from scipy import linalg, optimize

from torchsaea.common import files

# A polytope that is thinner than this is taken to be flat.
THINNEST = 1e-9
# How far inside an inequality a point is put, so that it holds however its terms are summed.
INSET = 1e-12
_EXACT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Empty(Exception):
    """No point meets the rules."""


class Polytope:
    """The z in [0, 1]^d with `rows` z <= `ends`, and = where `equal`. Rows have unit length; the box's come last."""

    def __init__(self, rows: np.ndarray, ends: np.ndarray, equal: np.ndarray) -> None:
        self.size, d = rows.shape
        self.rows, self.ends = np.vstack([rows, np.eye(d), -np.eye(d)]), np.r_[ends, np.ones(d), np.zeros(d)]
        self.equal = np.r_[equal, np.zeros(2 * d, bool)]
        while not self._find_interior():
            pass

    def sample(self, rng: np.random.Generator, count: int, log_from: Mapping[int, float]) -> np.ndarray:
        """(count, d) by hit-and-run, along the axes of the ellipsoid that fits it: so a sliver mixes as a ball does.

        A coordinate in `log_from` is then spread evenly in the logarithm of its distance from that origin,
        unless an equality ties it.
        """
        centre, axes = self._rounded()
        Z, walls = np.tile(centre, (count, 1)), self.rows[self._walls]
        room = np.tile(self.ends[self._walls] - walls @ centre, (count, 1))
        sweeps = 8 + 100 // (axes.shape[1] + 1)
        loose = np.flatnonzero(~self.rows[self.equal].any(0)).tolist() if log_from else []
        moves = [(axis, -1) for axis in axes.T] * sweeps + [
            (self.rows[self.size + at], at) for at in loose
        ] * 3 * sweeps
        for axis, index in moves:
            urgency, share = (rate := walls @ axis) / room, rng.random(count)
            low, high = 1 / urgency.min(1), 1 / urgency.max(1)
            step = low + (high - low) * share
            if index in log_from:
                here = Z[:, index] - log_from[index]
                step = (here + low).clip(min=1e-300) ** (1 - share) * (here + high) ** share - here
            Z += np.outer(step, axis)
            room = np.maximum(room - np.outer(step, rate), 1e-300)
        return Z

    def flatten(self, Z: np.ndarray) -> np.ndarray:
        """The nearest points (n, d) that meet the equalities."""
        return self._inner + (Z - self._inner) @ self._basis @ self._basis.T if self.equal.any() else Z

    def nearest(self, z: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The nearest point that differs from z (d,) only where `free`. If there is none, the result is outside."""
        inset = INSET * (~self.equal & (np.arange(len(self.ends)) < self.size))
        room = self.ends - inset - self.rows @ z
        rows, room = np.vstack([self.rows, -self.rows[self.equal]]), np.r_[room, -room[self.equal]]
        rows = rows if free.all() else rows[:, free]
        step, working, movable = np.zeros(free.sum()), np.zeros(len(rows), bool), rows.any(1)
        # Few rows bind, so they are taken up as they are broken.
        while (broken := (rows @ step - room > 1e-16) & movable & ~working).any():
            working |= broken
            step = _least_distance(rows[working], room[working])
        z = z.copy()
        z[free] += step
        return z

    def nearest_on_grid(self, z: np.ndarray, steps: np.ndarray, strict: np.ndarray) -> np.ndarray | None:
        """A near point whose coordinates are whole numbers of `steps` (d,), but where those are 0; or None."""
        d, units = len(z), np.where(steps > 0, steps, 1)
        # In units of the finest step, the solver's tolerance is far less than a step.
        rows = self.rows[: self.size] * units
        scales = np.abs(np.where(rows != 0, rows, 1)).min(1).clip(min=1e-6 * np.abs(rows).max(1))
        ends = self.ends[: self.size] / scales - 1e-4 * strict
        own, gaps = np.diag(units), np.eye(d)
        # HiGHS prints a debugging line that no option turns off.
        with files.off_standard_output():
            found = optimize.milp(
                np.r_[np.zeros(d), np.ones(d)],
                integrality=np.r_[steps > 0, np.zeros(d)],
                bounds=optimize.Bounds(0, np.r_[np.round(1 / units), np.full(d, np.inf)]),
                constraints=[
                    (
                        np.hstack([rows / scales[:, None], 0 * rows]),
                        np.where(self.equal[: self.size], ends, -np.inf),
                        ends,
                    ),
                    (np.block([[own, -gaps], [-own, -gaps]]), -np.inf, np.r_[z, -z]),
                ],
                options={"mip_rel_gap": 0.3, "node_limit": 10_000},
            )
        return None if found.x is None else found.x[:d] * units

    def _find_interior(self) -> bool:
        """Find a point deep inside. If there is none, mark the inequalities that are really equalities."""
        fixed, targets = self.rows[self.equal], self.ends[self.equal]
        self._inner = np.linalg.pinv(fixed) @ targets
        self._basis = linalg.null_space(fixed) if len(fixed) else np.eye(self.rows.shape[1])
        rates, room = self.rows @ self._basis, self.ends - self.rows @ self._inner
        lengths = np.linalg.norm(rates, axis=1)
        self._walls = walls = lengths > THINNEST
        if (room[~walls] < -THINNEST).any() or (room[self.equal] > THINNEST).any():
            raise Empty
        self.equal |= ~walls & (room < THINNEST)
        if not walls.any():
            return True
        # The largest ball inside: its centre, then its radius.
        cost, matrix = np.r_[np.zeros(rates.shape[1]), -1], np.column_stack([rates, lengths])[walls]
        found = optimize.linprog(cost, matrix, room[walls], bounds=(None, None), options=_EXACT)
        if found.x is None or found.x[-1] < -THINNEST:
            raise Empty
        if found.x[-1] < THINNEST:
            binding = -found.ineqlin.marginals
            self.equal[np.flatnonzero(walls)[binding > 1e-6 * binding.max()]] = True
            return False
        self._inner = self._inner + self._basis @ found.x[:-1]
        return True

    def _rounded(self) -> tuple[np.ndarray, np.ndarray]:
        """The analytic centre (d,), by Newton's method, and the axes (d, k) of Dikin's ellipsoid there."""
        rows, ends, centre = self.rows[self._walls], self.ends[self._walls], self._inner
        rates, axes = rows @ self._basis, self._basis
        for _ in range(100 if axes.shape[1] else 0):
            Q, R = np.linalg.qr(rates / (ends - rows @ centre)[:, None])
            axes, gradient = linalg.solve_triangular(R, self._basis.T, trans="T").T, Q.sum(0)
            if np.linalg.norm(gradient) < 0.1:
                break
            centre = centre - axes @ gradient / (1 + max(0, -(Q @ gradient).min()))
        return centre, axes


def _least_distance(rows: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The shortest step with rows step <= room, as non-negative least squares (Lawson and Hanson, 1974)."""
    scale = max(-room.min(), 1e-300)
    matrix, target = -np.vstack([rows.T, room / scale]), np.r_[np.zeros(rows.shape[1]), 1]
    try:
        residual = matrix @ optimize.nnls(matrix, target, maxiter=50 * len(rows))[0] - target
    except RuntimeError:
        return np.zeros(rows.shape[1])
    return -scale * residual[:-1] / residual[-1] if residual[-1] < -1e-12 else np.zeros(rows.shape[1])
