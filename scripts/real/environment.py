"""Wind, water and terrain. Each function makes a problem, and loads its own package."""

import os
import tempfile
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

import torchsaea as ts


def wind_farm(turbines: int, side: float, each: bool) -> ts.Problem:
    """The IEA 37 case in PyWake, on a square: energy against cable length, with turbines two rotors apart.

    The spacing is one constraint, or one for `each` turbine.
    """
    from py_wake.literature.iea37_case_study1 import IEA37CaseStudy1

    model, directions = IEA37CaseStudy1(turbines), np.arange(0, 360, 22.5)

    def simulate(x: np.ndarray) -> np.ndarray:
        places = x.reshape(-1, 2)
        distances = squareform(pdist(places))
        crowding = 260 - np.sort(distances)[:, 1]
        cable = minimum_spanning_tree(distances).sum()
        return np.r_[-model.aep(*places.T, wd=directions), cable, crowding if each else crowding.max()]

    return ts.Problem(simulate, [(0, side)] * (2 * turbines), 2, turbines if each else 1)


def lake() -> ts.Problem:
    """A century of yearly pollution of a lake that can tip, from the EMA Workbench, over 20 fixed inflows."""
    from ema_workbench.examples.example_lake_model import lake_problem

    def simulate(x: np.ndarray) -> list[float]:
        # The model draws from NumPy's global generator, which the peers may use too.
        state = np.random.get_state()
        np.random.seed(0)
        peak, utility, changes, reliability = lake_problem(nsamples=20, **{str(year): v for year, v in enumerate(x)})
        np.random.set_state(state)
        return [peak, -utility, changes, -reliability]

    return ts.Problem(simulate, [(0, 0.1)] * 100, 4)


def rover() -> ts.Problem:
    """Thirty steps among the obstacles of Wang et al. (2018), from BoCoDe: their cost against the distance left."""
    from bocode.opt_problems.engineering.Rover import create_large_domain

    def simulate(x: np.ndarray) -> list[float]:
        domain = create_large_domain(force_start=True, goal_miss_cost=lambda *_: 0, n_points=30)
        cost = -domain((domain.start + x.reshape(-1, 2).cumsum(0)).ravel())
        return [cost, float(np.linalg.norm(domain.traj.get_points(np.ones(1))[0] - domain.goal))]

    return ts.Problem(simulate, [(0, 0.05)] * 60, 2)


def water() -> ts.Problem:
    """The 40 pipes of EPANET's Net2, in even inches, through WNTR: cost against the largest loss of head.

    A pressure outside 20 to 150 psi at any junction adds a penalty to both objectives.
    """
    import wntr
    from wntr.epanet.toolkit import ENepanet
    from wntr.epanet.util import EN

    network = ENepanet()
    with tempfile.TemporaryDirectory() as folder:
        network.ENopen(str(Path(wntr.__file__).parent / "library/networks/Net2.inp"), os.devnull, f"{folder}/out")
    network.ENopenH()
    pipes, junctions = range(1, 41), range(1, 36)
    lengths = np.array([network.ENgetlinkvalue(pipe, EN.LENGTH) for pipe in pipes])

    def simulate(design: dict[str, int]) -> np.ndarray:
        inches = 2.0 * np.array(list(design.values()))
        for pipe, diameter in zip(pipes, inches, strict=True):
            network.ENsetlinkvalue(pipe, EN.DIAMETER, diameter)
        network.ENinitH(10)  # from fresh flows, so that the last design leaves no trace
        network.ENrunH()
        network.errcodelist.clear()
        heads, pressures = (
            np.array([network.ENgetnodevalue(node, what) for node in junctions]) for what in (EN.HEAD, EN.PRESSURE)
        )
        excess = np.abs(pressures - pressures.clip(20, 150)).sum()
        return np.array([lengths @ inches**1.5 / 1000, np.ptp(heads)]) + (1e4 + 10 * excess if excess else 0)

    variables = {f"pipe{pipe}": ts.Integer(2, 8) for pipe in pipes}
    return ts.Problem(simulate, variables=variables, objectives={"cost": "min", "loss": "min"})
