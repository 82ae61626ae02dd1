"""How a run came about: when it was started and changed, with which software, and which program it ran."""

import platform
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache
from typing import Any, NamedTuple

from torchsaea.common.errors import printable
from torchsaea.version import __version__

STAMP_KEYS = ("time", "versions")
TIME_FORMAT = "%Y-%m-%d %H:%M UTC"
# Of a template. A deck may hold a whole mesh, which the journal is spared.
TEXT_LENGTH = 20_000


class Milestone(NamedTuple):
    """What happened after so many rows of the history. Journals of earlier releases have no `time`."""

    rows: int
    text: str
    time: str | None
    # Whether it changed the problem, the program or the old results, and not merely the settings.
    is_revision: bool


@dataclass(frozen=True)
class Provenance:
    milestones: tuple[Milestone, ...] = ()
    # Each piece of software, with every version of it that has worked on the run.
    versions: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # The latest command, templates and outputs, as text under their names.
    setup: Mapping[str, str] = field(default_factory=dict)

    def after(self, record: Mapping[str, Any], rows: int, text: str, is_revision: bool = False) -> "Provenance":
        """With a milestone for this record, unless the last one says the same."""
        milestone = Milestone(rows, printable(text), record.get("time"), is_revision)
        is_repeat = bool(self.milestones) and self.milestones[-1][:2] == milestone[:2]
        versions = dict(self.versions)
        for name, version in record.get("versions", {}).items():
            versions[name] = tuple(dict.fromkeys([*versions.get(name, ()), str(version)]))
        return replace(self, milestones=self.milestones + (() if is_repeat else (milestone,)), versions=versions)


def stamped(record: dict[str, Any]) -> dict[str, Any]:
    """The record with the time, if it makes a milestone."""
    if record["event"] not in ("settings", "simulator", "revise") and not record.get("reread"):
        return record
    stamp: dict[str, Any] = {"time": dated(time.time())}
    return record | stamp | ({"versions": _versions()} if record["event"] == "settings" else {})


def dated(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime(TIME_FORMAT)


def abridged(text: str) -> str:
    rest = f"\n… and {len(text) - TEXT_LENGTH:,} more characters" if len(text) > TEXT_LENGTH else ""
    return printable(text[:TEXT_LENGTH] + rest)


@cache
def _versions() -> dict[str, str]:
    from importlib import metadata

    versions = {"torchsaea": __version__, "Python": platform.python_version()}
    for name in ("torch", "numpy"):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
