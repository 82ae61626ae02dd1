"""One design as a batch job, outside any run: for `torchsaea check`."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from torchsaea.common.errors import EvaluationError, InputError
from torchsaea.simulators.command.command import Command
from torchsaea.simulators.command.endings import Ending
from torchsaea.simulators.slurm import overview
from torchsaea.simulators.slurm.jobs import JOBS, Job
from torchsaea.simulators.slurm.queue import Queue
from torchsaea.simulators.slurm.settings import Slurm


def simulate_as_job(command: Command, x: np.ndarray, slurm: Slurm, parent: Path) -> tuple[Path, Ending]:
    """The design's folder and how it ended. It is made in `parent`, since nodes need not see our temporary files."""
    if command.inputs.case is not None:
        command.inputs.case.check_outside("the folder", parent)
    parent.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="check-", dir=parent)).absolute()
    command = command.in_run(folder, None)
    assert command.folder is not None
    queue = Queue(folder, command.folder, slurm.options)
    try:
        queue.add(Job.create(queue.run_folder, command, x, 0))
    except (EvaluationError, InputError) as error:
        return folder, Ending.of_error(command.key(x, 0), error)
    try:
        while (ended := next(queue.fates(), None)) is None:
            queue.wait()
    finally:
        # No run will take the job over.
        with suppress(OSError):
            overview.cancel(queue.run_folder)
        shutil.rmtree(folder / JOBS, ignore_errors=True)
    _, fate = ended
    return fate.folder or folder, fate.ending
