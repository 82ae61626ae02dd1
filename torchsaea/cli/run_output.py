"""What torchsaea run prints."""

import json
import shutil
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from torchsaea.common.errors import printable

if TYPE_CHECKING:
    from torchsaea.results.result import Result

# The most variables or outputs that are spelt out for one design. Of a design with more, a few show what it is like.
VALUES_SHOWN = 20
FIRST_VALUES = 6
LABEL_WIDTH = 17


def show(result: "Result", as_json: bool, interrupted: bool = False) -> None:
    """Write the result's tables into its folder, and print its summary."""
    from torchsaea.indicators import igd
    from torchsaea.results.findings import in_words
    from torchsaea.results.result import write_result
    from torchsaea.results.summary import summary as shared_summary
    from torchsaea.results.tabulation import constant_extras

    assert result.path is not None
    try:
        front_csv, evaluations_csv = write_result(result, result.path)
    except OSError as error:
        error.add_note("The evaluations are safe in the journal. Run the same command again for the tables.")
        raise
    history, nearest = result.history, result.least_violating
    errors = [error for error, failed in zip(history.errors, history.failed, strict=True) if failed]
    reference = result.problem.pareto_front() if result.feasible else None
    chosen = result.compromise() if result.feasible else None
    # Findings fit models, and whoever pressed Ctrl-C does not want to wait.
    found = [] if interrupted else result.findings()
    summary = {
        "problem": result.problem.name,
        "algorithm": result.algorithm,
        "seed": result.seed,
        "evaluations": int((history.ids >= 0).sum()),
        "imported": int((history.ids < 0).sum()),
        "failed": len(errors),
        "first_error": errors[0] if errors else None,
        **shared_summary(history),
        "igd": None if reference is None else igd(result.F, reference),
        "least_violating": nearest and {"params": nearest.params, "values": nearest.values},
        "compromise": chosen and {"id": int(history.ids[chosen.row]), "params": chosen.params, "values": chosen.values},
        "findings": [finding._asdict() for finding in found],
        "interrupted": interrupted,
        "stop_reason": result.stop_reason,
        "path": str(result.path),
        "front_csv": str(front_csv),
        "evaluations_csv": str(evaluations_csv),
    }
    message = result.message if interrupted else result.headline + in_words(found)
    left_out = constant_extras(history)
    if shown := chosen or nearest:
        left_out += shown.params.keys() - result.problem.space.active_params(shown.x).keys()
    print(json.dumps(summary, indent=2) if as_json else printable(_in_words(summary, message, left_out)))


def _in_words(summary: dict[str, Any], message: str, left_out: list[str]) -> str:
    lines = {}
    if summary["igd"] is not None:
        lines["IGD"] = f"{summary['igd']:.4g}"
    if summary["imported"]:
        lines["Earlier data"] = f"{summary['imported']} of the evaluations"
    if summary["first_error"]:
        lines["First failure"] = summary["first_error"]
    if nearest := summary["least_violating"]:
        lines["Least violating"] = in_pairs(nearest["params"], summary["units"], left_out)
        lines["It gives"] = in_pairs(nearest["values"], summary["units"], left_out)
    if chosen := summary["compromise"]:
        label = "Compromise" if summary["front_size"] > 1 else "Best design"
        rest = "which torchsaea pick prints"
        lines[label] = in_pairs(chosen["params"], summary["units"], left_out, rest)
        lines["It gives"] = in_pairs(chosen["values"], summary["units"], left_out, rest)
    lines |= {"Front": summary["front_csv"], "All evaluations": summary["evaluations_csv"]}
    return "\n".join([message, *(f"{label + ':':{LABEL_WIDTH}}{text}" for label, text in lines.items())])


def in_pairs(
    values: dict[str, Any], units: dict[str, str], left_out: Collection[str] = (), rest: str = "in --json"
) -> str:
    """Names and values to follow a label, in lines that fit the terminal. `rest` says where any others are."""
    pairs = [
        f"{name} = {value:{'.6g' if isinstance(value, float) else ''}} {units.get(name, '')}".rstrip()
        for name, value in values.items()
        if name not in left_out
    ]
    if len(pairs) > VALUES_SHOWN:
        pairs = [*pairs[:FIRST_VALUES], f"and {len(pairs) - FIRST_VALUES:,} more, {rest}"]
    # A line that is continued ends with a comma.
    room = shutil.get_terminal_size().columns - LABEL_WIDTH - len(",")
    lines = pairs[:1]
    for pair in pairs[1:]:
        longer = f"{lines[-1]}, {pair}"
        if len(longer) <= room:
            lines[-1] = longer
        else:
            lines.append(pair)
    return (",\n" + " " * LABEL_WIDTH).join(lines)
