"""torchsaea cancel"""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from torchsaea.common.errors import InputError, plural


def cancel(
    folder: Annotated[Path, Argument(help="The run folder.")],
    as_json: Annotated[bool, Option("--json", help="Print the counts as JSON.")] = False,
) -> None:
    """End the batch jobs of a run that has been stopped. Their designs are issued again if it is resumed."""
    from torchsaea.simulators.slurm import overview
    from torchsaea.simulators.slurm.scheduler import Unavailable
    from torchsaea.storage import journal

    folder = folder.expanduser()
    journal.require(folder)
    if journal.is_in_use(folder):
        raise InputError(
            f"The run in {folder} is going on, and would submit its jobs again. Stop it first, with Ctrl-C or kill."
        )
    try:
        cancelled, ended = overview.cancel(folder)
    except Unavailable as error:
        raise OSError(f"The jobs could not be cancelled: {error}") from None
    if as_json:
        print(json.dumps({"cancelled": cancelled, "ended": ended}, indent=2))
        return
    print(f"Cancelled {plural(cancelled, 'job')}." if cancelled else "The run has no job that is queued or running.")
    if ended:
        print(f"{plural(ended, 'job')} had already ended. Resuming the run collects the results.")
