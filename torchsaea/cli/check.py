"""torchsaea check."""

import sys
import warnings
from contextlib import chdir
from dataclasses import asdict
from itertools import islice
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from torchsaea.cli.editing import design_values
from torchsaea.cli.run import output_to_stderr, terminate_as_ctrl_c
from torchsaea.common.errors import listed, plural, printable
from torchsaea.simulators.command.shells import quoted

if TYPE_CHECKING:
    import numpy as np

    from torchsaea.problems.problem import Problem
    from torchsaea.simulators.command.checkup import Checkup, Simulate
    from torchsaea.simulators.command.command import Command
    from torchsaea.simulators.command.endings import Ending
    from torchsaea.study.problem_file import Config

# Of one input file.
LINES_SHOWN = 30


def check(
    file: Annotated[Path, Argument(help="A problem file.")],
    values: Annotated[list[str] | None, Argument(help="NAME=VALUE ... [default: the middle of each range]")] = None,
    json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Evaluate one design, and show what went in and where each value came from. No run is stored."""
    from torchsaea.design_tables.designs import read_designs
    from torchsaea.simulators.command import checkup
    from torchsaea.simulators.command.command import Command
    from torchsaea.study.problem_file import read_config

    config = read_config(file)
    with terminate_as_ctrl_c(), output_to_stderr(), chdir("."):
        problem = config.simulated_problem()
        problem = problem.in_run(None, config.run.timeout) if isinstance(problem, Command) else problem
        starts = read_designs(config.run.start or [], problem)
        usual = problem.space.params(starts[0]) if len(starts) else {}
        found = checkup.check(problem, design_values(problem, values or []), usual, _as_job(config, problem))
    print(dumps({"ok": found.error is None} | asdict(found), indent=2) if json else printable(_in_words(found, file)))
    if found.error is not None:
        raise typer.Exit(1)


def _as_job(config: "Config", problem: "Problem") -> "Simulate | None":
    """If the file has [slurm], the design is tried where a run would evaluate it."""
    from torchsaea.simulators.slurm.pool import checked_for_jobs
    from torchsaea.simulators.slurm.single import simulate_as_job

    slurm = config.workers()
    if isinstance(slurm, int):
        return None
    _, parent = checked_for_jobs(problem, slurm, Path("runs"))
    show_warning = warnings.showwarning

    def simulate(command: "Command", x: "np.ndarray") -> "tuple[Path, Ending]":
        print("Trying the design as a batch job. Ctrl-C cancels it.", file=sys.stderr)
        # Other warnings are kept for the summary. One that says why the job does not start cannot wait for that.
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            return simulate_as_job(command, x, slurm, parent)

    return simulate


def _in_words(found: "Checkup", file: Path) -> str:
    sections = {"Design": [f"{name} = {value}" for name, value in found.design.items()]}
    for name, lines in found.inputs.items():
        shown = [f"{number:>4}  {text}" for number, text in islice(lines.items(), LINES_SHOWN)]
        more = [f"and {plural(len(lines) - len(shown), 'more line')}"] if len(lines) > len(shown) else []
        sections[f"Filled in {name}"] = [*shown, *more] or ["nothing"]
    sections["Steps"] = _aligned(
        [[step["name"], f"{step['seconds']:.2f} s", quoted(*step["command"] or [])] for step in found.steps]
    )
    sections["Outputs"] = _aligned([[name, *_origin(output)] for name, output in found.outputs.items()])
    sections["Limits"] = _aligned(
        [[text, "holds" if holds else "does not hold"] for text, holds in found.limits.items()]
    )
    if found.unkept:
        sections["Not kept"] = [f"A run deletes {plural(len(found.unkept), 'file')}: {listed(found.unkept)}"]
    sections["Look at"] = [f"- {warning}" for warning in found.warnings]
    parts = ["\n  ".join([title, *lines]) for title, lines in sections.items() if lines]
    files = f"Its files are in {found.folder}\n" if found.folder else ""
    if found.error is not None:
        return "\n\n".join([*parts, f"{files}The design failed: {found.error}"])
    return "\n\n".join([*parts, f"{files}The design was evaluated. Next: torchsaea run {quoted(file)}"])


def _origin(output: dict[str, Any]) -> list[str]:
    if output["error"] is not None:
        return ["missing", output["error"]]
    value = "no number" if output["value"] is None else f"{output['value']:.10g} {output['unit'] or ''}".strip()
    if output["line"] is None:
        return [value, f"= {output['formula']:.100}"] if output["formula"] else [value]
    count = f"{output['matches']:,} match{'' if output['matches'] == 1 else 'es'}"
    return [value, f"{output['file']}, line {output['line']}", count, " ".join(output["text"].split())[:100]]


def _aligned(rows: list[list[str]]) -> list[str]:
    """A row's last cell sets no width."""
    count = max(map(len, rows), default=0)
    widths = [max((len(row[index]) for row in rows if index < len(row) - 1), default=0) for index in range(count)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=False)).rstrip() for row in rows]
