"""A run's jobs as seen from outside the run: for `torchsaea status` and `torchsaea cancel`."""

from collections import Counter
from pathlib import Path
from typing import Any

from torchsaea.simulators.command.shells import quoted
from torchsaea.simulators.slurm import scheduler
from torchsaea.simulators.slurm.jobs import Job, jobs_of
from torchsaea.simulators.slurm.scheduler import Listed, Unavailable


def listed(jobs: list[Job]) -> dict[Job, Listed]:
    """Those of the jobs that SLURM remembers. On a machine without SLURM, that is none."""
    if not jobs or not scheduler.is_installed():
        return {}
    by_name = {one.folder.name: one for one in scheduler.query(job.order.user for job in jobs)}
    return {job: by_name[job.path.name] for job in jobs if job.path.name in by_name}


def counts(run_folder: Path) -> dict[str, Any] | None:
    """How many jobs are queued, running, or ended and not yet judged. None if the run has no job."""
    jobs = jobs_of(run_folder)
    if not jobs:
        return None
    try:
        known = _listed_by_slurm(jobs)
    except Unavailable as error:
        return {"all": len(jobs), "queued": None, "running": None, "ended": None, "reasons": {}, "error": str(error)}
    alive = [one for one in known.values() if one.is_alive]
    queued = [one for one in alive if one.state == "PENDING"]
    # The others have yet to be submitted.
    submitted = sum(job in known or job.id is not None for job in jobs)
    return {
        "all": submitted,
        "queued": len(queued),
        "running": len(alive) - len(queued),
        "ended": submitted - len(alive),
        "reasons": dict(Counter(one.reason for one in queued if one.reason != "None")),
        "error": None,
    }


def cancel(run_folder: Path) -> tuple[int, int]:
    """End the run's jobs. Returns how many were ended, and how many had ended already and stay to be judged."""
    jobs = jobs_of(run_folder)
    known = _listed_by_slurm(jobs)
    alive = {job: one.id for job, one in known.items() if one.is_alive}
    scheduler.cancel(list(alive.values()))
    for job in alive:
        job.note_cancelled()
    for job in jobs:
        # If its submission is still on the way, the job will find nothing to do.
        if job not in known and job.id is None and job.folder_name is None:
            job.remove()
    return len(alive), sum(not job.was_cancelled for job in jobs_of(run_folder))


def cancel_command(run_folder: Path) -> str:
    return quoted("torchsaea", "cancel", run_folder)


def _listed_by_slurm(jobs: list[Job]) -> dict[Job, Listed]:
    if jobs and not scheduler.is_installed():
        raise Unavailable("SLURM's squeue is not on the PATH")
    return listed(jobs)
