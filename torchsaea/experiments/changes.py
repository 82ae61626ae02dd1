"""Stored runs that today's algorithms would not repeat, and which must not pass for new ones."""

import re
from collections.abc import Mapping
from typing import Any

# The algorithms, surrogates and options whose results changed after 0.2.0, the last release to write format 1.
CHANGED = ["auto", "qnehvi", "qparego", "gp", "quadratic-gp", "asf-de delta", "aof-de delta", "sfa-de delta"]


def is_outdated(record: Mapping[str, Any]) -> bool:
    words = set(re.split(r"[:,=\s]+", record["spec"].lower()))
    return record.get("format") == 1 and any(words.issuperset(change.split()) for change in CHANGED)


def notice(labels: list[str]) -> str:
    return (
        f"Some runs of {', '.join(labels)} were made by torchsaea 0.2.0 or earlier. The method has changed since, "
        "so they are not comparable with newer runs. To repeat them, run bench with "
        + " ".join(f'--redo "{label}"' for label in labels)
    )
