"""Keeping a folder's page fresh, with no server: the file is rewritten, and the open page reloads itself."""

import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from torchsaea.common.errors import InputError, warn
from torchsaea.report.folder import report_of, write
from torchsaea.report.page import Report
from torchsaea.storage import journal

POLL_SECONDS, RELOAD_SECONDS = 1.0, 15
# It rests this many times as long as a report took, and so leaves the processor to the run.
REST = 2


def watch(folder: Path, view: Mapping[str, Any]) -> Iterator[Report]:
    """Write the page now and after each change, without end, and yield each report."""
    seen = None
    while True:
        started = time.monotonic()
        if (stamp := _stamp(folder)) != seen:
            try:
                write(report := report_of(folder, view), folder, RELOAD_SECONDS)
            except (InputError, OSError) as error:
                if seen is None:
                    raise
                warn(f"The page stays as it was: {error}")
            else:
                yield report
            seen = stamp
        time.sleep(max(POLL_SECONDS, REST * (time.monotonic() - started)))


def _stamp(folder: Path) -> list[tuple[int, int]]:
    """It changes with a run's journal, and when a file of an experiment's runs comes or goes."""
    try:
        found = [path.stat() for path in (folder / journal.FILE_NAME, folder / "runs") if path.exists()]
    except OSError:
        return []
    return [(one.st_mtime_ns, one.st_size) for one in found]
