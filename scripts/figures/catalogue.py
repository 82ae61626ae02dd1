"""Every measured figure in the manual, with the commands that make it. figures.py lists and runs them."""

from typing import NamedTuple


class Figure(NamedTuple):
    """A table or a picture. The seeds are in its scripts and experiment files, and `minutes` is its rough CPU time."""

    name: str
    page: str
    minutes: int
    commands: list[str]
    needs: str = ""
    # A file of results that the commands would print again, without measuring anything.
    stored: str = ""


def script(*lines: str) -> list[str]:
    return [f"python scripts/figures/{line}" for line in lines]


def experiment(*names: str, summary: str = "summarise.py") -> list[str]:
    """The commands that run some experiments, and then print their tables."""
    runs = [f"torchsaea bench scripts/experiments/{name}.toml --out OUT/{name}" for name in names]
    folders = " ".join(f"OUT/{name}" for name in names)
    return [*runs, *script(f"{summary} {folders}")]


def claim(name: str, minutes: int) -> Figure:
    return Figure(name, CLAIMS, minutes, experiment(name, summary="claims.py"))


ABLATIONS = "docs/results/ablations.md"
AUTO = "docs/results/auto.md"
BOTORCH = "docs/results/botorch.md"
CLAIMS = "docs/results/claims.md"
INTERVALS = "docs/results/intervals.md"
PAPERS = "docs/results/papers.md"
SPEED = "docs/results/speed.md"
BASELINES = [f"baselines-{name}" for name in ("dtlz", "maf", "parego", "rvea", "samao", "slow")]

FIGURES = [
    Figure("amplifier-page", "README.md", 1, script("picture_page.py"), needs="ngspice and chromium"),
    Figure(
        "scoreboard",
        AUTO,
        30,
        ["python scripts/scoreboard/scoreboard.py full auto --plot docs/results/auto.png"],
        needs="the extra `scoreboard`",
        stored="scripts/scoreboard/scores/auto.csv",
    ),
    Figure("auto-cost", AUTO, 1, script(*(f"bench_auto.py 200 500 {n_obj}" for n_obj in (1, 3, 11)))),
    Figure("botorch-10", BOTORCH, 15, experiment("botorch-10")),
    Figure("botorch-qnehvi", BOTORCH, 55, experiment("botorch-qnehvi")),
    Figure("botorch-50", BOTORCH, 15, experiment("botorch-50")),
    Figure(
        "botorch-proposal",
        BOTORCH,
        1,
        script("bench_qparego.py qparego 50 300", "bench_qparego.py qparego:surrogate=gp 50 300"),
    ),
    Figure("maf", PAPERS, 40, experiment("maf")),
    Figure("dtlz-wfg", PAPERS, 10, experiment("dtlz-wfg")),
    Figure("baselines", PAPERS, 15, experiment(*BASELINES, summary="baselines.py")),
    Figure("test-problems", PAPERS, 1, script("check_reference.py DATA"), needs="values exported from PlatEMO"),
    claim("claims-horaguchi", 55),
    claim("claims-ranking", 12),
    claim("claims-aof", 2),
    claim("claims-bad-model", 3),
    claim("claims-time", 4),
    claim("claims-sonoda", 3),
    Figure("ablation-surrogates", ABLATIONS, 3, experiment("ablation-surrogates")),
    Figure("ablation-constraints", ABLATIONS, 13, experiment("ablation-constraints")),
    Figure("ablation-parts", ABLATIONS, 1, experiment("ablation-parts")),
    Figure("accuracy", ABLATIONS, 1, script("bench_surrogates.py")),
    Figure("calibration", INTERVALS, 1, script("bench_calibration.py")),
    Figure("real-tables", INTERVALS, 1, script("check_real_tables.py DATA"), needs="six public data sets"),
    Figure("coverage", INTERVALS, 1, script("check_analysis.py coverage"), needs="ngspice"),
    Figure("tolerances", INTERVALS, 1, script("check_analysis.py tolerance"), needs="ngspice"),
    Figure("scaling", SPEED, 1, script("bench_scaling.py")),
    Figure("peers", SPEED, 1, script("bench_peers.py"), needs="the extra `peers`"),
    Figure("fitting", SPEED, 1, script("bench_fitting.py")),
    Figure("journal", SPEED, 1, script("bench_journal.py asf-de")),
    Figure("tables", SPEED, 1, script("bench_tables.py")),
    Figure("jobs", SPEED, 1, script("bench_jobs.py 60")),
    Figure("growth", SPEED, 1, script("bench_growth.py --algorithms random --shapes wide choice-chain")),
]
