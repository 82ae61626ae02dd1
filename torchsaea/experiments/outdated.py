"""Stored runs that today's algorithms would not repeat, and which must not pass for new ones."""

import re

# For each format, the algorithms, surrogates and options whose results changed with the release that first wrote it.
CHANGED = {
    2: ["auto", "qnehvi", "qparego", "gp", "quadratic-gp", "asf-de delta", "aof-de delta", "sfa-de delta"],
    3: ["auto", "qnehvi", "qparego", "gp"],
}


def is_outdated(spec: str, written_in: int, newest: int) -> bool:
    """Whether a run's method changed between its own format and the `newest` that it stands beside."""
    words = set(re.split(r"[:,=\s]+", spec.lower()))
    since = range(written_in + 1, newest + 1)
    return any(words.issuperset(change.split()) for number in since for change in CHANGED.get(number, []))


def notice(labels: list[str]) -> str:
    return (
        f"Some runs of {', '.join(labels)} were made by an earlier release of torchsaea. The method has changed since, "
        "so they are not comparable with newer runs. To repeat them, run bench with "
        + " ".join(f'--redo "{label}"' for label in labels)
    )
