"""Taking over the evaluations that were under way when a run last stopped."""

from contextlib import suppress
from datetime import UTC, datetime

from torchsaea.simulators.command.command import Command
from torchsaea.simulators.pools.leftovers import Leftovers
from torchsaea.simulators.pools.pools import Pool, UnderWay
from torchsaea.simulators.slurm.pool import JobPool
from torchsaea.simulators.slurm.settings import Slurm
from torchsaea.storage.ledger import Ledger
from torchsaea.storage.provenance import TIME_FORMAT
from torchsaea.study.study import Study


def take_over(study: Study, pool: Pool | None, has_succeeded: bool) -> list[UnderWay]:
    """What watches those evaluations, besides the `pool`.

    The study does not issue their trials again, unless they are lost.
    """
    command = study.problem
    if not isinstance(command, Command) or not command.is_read_from_files:
        return []
    if study.path is None or command.folder is None:
        return []
    ledger = study.run.ledger
    recorded = {one.folder for one in ledger.evaluations if one.folder is not None}
    leftovers = Leftovers(command, recorded, _start_of(ledger), has_succeeded)
    # Jobs are seen to their end even if the run goes on without SLURM. Such a pool is given no new trial.
    jobs = pool if isinstance(pool, JobPool) else JobPool(command, study.path, Slurm(1))
    in_jobs = set(jobs.adopt(study.pending))
    elsewhere = leftovers.adopt([trial for trial in study.pending if trial not in in_jobs])
    for trial in [*in_jobs, *elsewhere]:
        study.note_issued(trial, True)
    return [leftovers] if jobs is pool else [leftovers, jobs]


def _start_of(ledger: Ledger) -> float:
    """When the run began, in seconds since 1970. It is 0 for the journal of a release that noted no times."""
    with suppress(IndexError, ValueError):
        start = datetime.strptime(ledger.provenance.milestones[0].time or "", TIME_FORMAT)
        return start.replace(tzinfo=UTC).timestamp()
    return 0.0
