"""torchsaea status"""

import json
import time
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from torchsaea.cli.run_output import in_pairs
from torchsaea.common.errors import InputError, plural, printable


def status(
    folder: Annotated[Path, Argument(help="The run folder.")],
    as_json: Annotated[bool, Option("--json", help="Print the status as JSON.")] = False,
) -> None:
    """Say how far a run has come, and its best values so far. It changes nothing, and the run may be going."""
    import numpy as np

    from torchsaea.results.choosing import best_values
    from torchsaea.results.result import result_of
    from torchsaea.results.summary import summary
    from torchsaea.simulators.slurm import overview
    from torchsaea.storage import journal

    if ((folder := folder.expanduser()) / "experiment.json").is_file():
        raise InputError(f"{folder} holds an experiment, not a single run. torchsaea report shows how far it has come.")
    ledger = journal.require(folder)
    result = result_of(ledger, folder)
    history = result.history
    timed = history.seconds[np.isfinite(history.seconds)]
    state = {
        "problem": result.problem.name,
        "algorithm": result.algorithm,
        "seed": result.seed,
        "running": journal.is_in_use(folder),
        "evaluations": ledger.spent,
        "budget": ledger.settings.get("budget"),
        "imported": len(history) - ledger.spent,
        "failed": int(history.failed.sum()),
        "last_error": history.errors[np.flatnonzero(history.failed)[-1]] if history.failed.any() else None,
        "pending": len(ledger.pending),
        "jobs": overview.counts(folder),
        **summary(history),
        "best": best_values(history),
        "seconds_per_evaluation": float(np.median(timed)) if len(timed) else None,
        "seconds_since_change": max(0.0, time.time() - (folder / journal.FILE_NAME).stat().st_mtime),
        "message": result.message,
    }
    print(json.dumps(state, indent=2) if as_json else printable(_in_words(state)))


def _in_words(state: dict[str, Any]) -> str:
    spent, budget, typical = state["evaluations"], state["budget"], state["seconds_per_evaluation"]
    stage = "Running" if state["running"] else "Finished" if budget and spent >= budget else "Not running"
    count = f"{spent:,} of {plural(budget, 'evaluation')}" if budget else plural(spent, "evaluation")
    lines = {
        "Best so far": in_pairs(state["best"], state["units"]),
        "Under way" if state["running"] else "Still open": state["pending"] and plural(state["pending"], "design"),
        "Jobs": state["jobs"] and _jobs_in_words(state["jobs"]),
        "Earlier data": state["imported"] and plural(state["imported"], "evaluation"),
        "Last failure": state["last_error"],
        "An evaluation": typical is not None and f"takes about {_duration(typical)}",
        "Last change": f"{_duration(round(state['seconds_since_change']))} ago",
    }
    details = (f"{label + ':':17}{text}" for label, text in lines.items() if text)
    return "\n".join([f"{stage}: {count}.", state["message"], *details])


def _jobs_in_words(jobs: dict[str, Any]) -> str:
    if jobs["error"] is not None:
        return f"{jobs['all']:,}, in a state that is not known: {jobs['error']}"
    reasons = f" ({', '.join(jobs['reasons'])})" if jobs["reasons"] else ""
    ended = f", {jobs['ended']:,} ended and not yet collected" if jobs["ended"] else ""
    return f"{jobs['running']:,} running, {jobs['queued']:,} queued{reasons}{ended}"


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 120 else str(timedelta(seconds=round(seconds)))
