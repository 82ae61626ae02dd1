"""torchsaea pick"""

import json
import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from torchsaea.common.errors import InputError, plural, printable

Where = Annotated[
    list[str] | None, Option(help='A condition, such as "gain >= 115" or "alloy == ti". May be repeated.')
]
Weight = Annotated[
    list[str] | None, Option(metavar="NAME=NUMBER", help="How much an objective counts. [default: 1 each]")
]
WEIGHT_USAGE = "--weight takes an objective's name and a number, such as power=2"


def pick(
    folder: Annotated[Path, Argument(help="The run folder.")],
    where: Where = None,
    weight: Weight = None,
    as_json: Annotated[bool, Option("--json", help="Print the design as JSON.")] = False,
) -> None:
    """Print the best compromise among the feasible designs that meet your conditions."""
    from torchsaea.results.choosing import meeting
    from torchsaea.results.result import load, simulation_folders
    from torchsaea.results.summary import summary
    from torchsaea.results.tabulation import constant_extras

    weights = numbers(WEIGHT_USAGE, weight or [])
    result = load(folder)
    design = result.compromise(weights, where=where or [])
    candidates = meeting(result.history, where or [])
    front = result.history.non_dominated(candidates)
    trial = int(result.history.ids[design.row])
    simulation = simulation_folders(result).get(design.row)
    shared = summary(result.history)
    version = result.history.program_versions[design.row]
    if as_json:
        chosen = {"id": trial, "row": design.row, "params": design.params, "values": design.values}
        # JSON has no NaN, so it becomes null.
        deviations = {name: None if math.isnan(std) else std for name, std in design.deviations.items()}
        chosen |= {"deviations": deviations, "folder": simulation and str(simulation)}
        chosen |= {"program_version": version}
        print(json.dumps(chosen | shared | {"candidates": len(candidates), "front_size": len(front)}, indent=2))
        return
    name = f"Design {trial}" if trial >= 0 else f"A design from the earlier data, in row {design.row},"
    among = plural(len(candidates), "feasible design") + (" within your conditions" if where else "")
    print(f"{name} is the best {'compromise ' * (len(front) > 1)}of {among}.")
    constants = constant_extras(result.history)
    values = {name: value for name, value in design.values.items() if name not in constants}
    units = {name: f" {unit}" for name, unit in result.problem.units.items()}
    width = max(map(len, [*design.params, *values]))
    notes = {name: f"  ({way})" for name, way in result.problem.objectives.items()}
    errors = {name: f" +/- {std:.2g}" for name, std in design.deviations.items() if not math.isnan(std)}
    errors = dict.fromkeys(result.history.noisy, " +/- unknown") | errors
    print(
        "\nVariables",
        *(
            printable(f"  {name:{width}}  {_text(value)}{units.get(name, '')}")
            for name, value in result.problem.space.active_params(design.x).items()
        ),
        sep="\n",
    )
    print("\nOutputs, as estimated from noisy measurements" if errors else "\nOutputs")
    for name, value in values.items():
        print(
            printable(
                f"  {name:{width}}  {_text(value)}{errors.get(name, '')}{units.get(name, '')}{notes.get(name, '')}"
            )
        )
    if constants:
        print(f"  and {plural(len(constants), 'value')} that never varied, in --json")
    if simulation:
        print(f"\nIts simulation is in {simulation}")
    if version is not None and any(notice["kind"] == "program" for notice in shared["notices"]):
        print(f"It was made by version {version} of the program.")
    for notice in shared["notices"]:
        print(printable(f"\n{notice['text']} {notice['step']}"))


def numbers(usage: str, words: list[str]) -> dict[str, float]:
    """Those of words such as power=2, by name."""
    found = {}
    for word in words:
        name, equals, number = word.rpartition("=")
        try:
            found[name.strip().strip("`")] = float(number if equals else "")
        except ValueError:
            raise InputError(f"{usage}; not {word!r}.") from None
    return found


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
