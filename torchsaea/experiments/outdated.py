"""Stored runs that today's code would not repeat, and which must not pass for new ones.

A run is *outdated* if a release of torchsaea has changed its method since, and *edited* if the user's own code has.
"""

import json
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from torchsaea.common.errors import listed
from torchsaea.experiments import histories
from torchsaea.experiments.result_columns import KEYS
from torchsaea.experiments.store import Record, Store

if TYPE_CHECKING:
    from pandas import DataFrame

# For each format, the algorithms, surrogates and options whose results changed with the release that first wrote it.
CHANGED = {
    2: ["auto", "qnehvi", "qparego", "gp", "quadratic-gp", "asf-de delta", "aof-de delta", "sfa-de delta"],
    3: ["auto", "qnehvi", "qparego", "gp"],
    4: ["auto", "committee", "mlp", "mlpensemble"],
}
# Since format 4, these surrogates are told whether the problem is noisy, under every algorithm.
TOLD_OF_NOISE = {"gp", "quadratic-gp", "committee", "gpytorch", "reduced"}

# The parts of a run that may be the user's code, each with the key of the record that names it.
PARTS = {"algorithm": "spec", "problem": "problem_spec"}


def is_outdated(spec: str, written_in: int, newest: int) -> bool:
    """Whether a run's method changed between its own format and the `newest` that it stands beside."""
    words = _words_of(spec)
    since = range(written_in + 1, newest + 1)
    return any(words.issuperset(change.split()) for number in since for change in CHANGED.get(number, []))


def outdated_among(store: Store, records: list[Record], newest: int = 1) -> list[Record]:
    """The finished runs whose method has changed before the newest format among them, or before `newest`."""
    newest = max([newest, *(record["format"] for record in records)])
    return [
        record
        for record in records
        if is_outdated(record["spec"], record["format"], newest)
        or _hid_failures_from_optuna(store, record, newest)
        or _hid_noise_from_the_surrogate(store, record, newest)
    ]


def notice(labels: list[str]) -> str:
    return (
        f"Some runs of {', '.join(labels)} were made by an earlier release of torchsaea. The method has changed since, "
        f"so they are not comparable with newer runs. To repeat them, run bench with {flags('--redo', labels)}"
    )


def code_versions(store: Store, record: Record) -> dict[str, str]:
    """Today's version of the user's code for each part of a run that has any."""
    return {part: store.code[record[key]] for part, key in PARTS.items() if record[key] in store.code}


def edited_among(store: Store, records: Iterable[Record]) -> "DataFrame":
    """A row for each finished run and each `part` of it whose code has been edited since the run was made."""
    from pandas import DataFrame

    rows = []
    for record in records:
        for part, version in code_versions(store, record).items():
            # A run of an earlier format has no versions, so nothing can be said of it.
            if record.get("code", {}).get(part, version) != version:
                rows.append([*(record[key] for key in KEYS), part])
    return DataFrame(rows, columns=[*KEYS, "part"])


def edit_notice(edited: "DataFrame") -> str:
    """What the user must know of the runs in `Experiment.edited`, and how to repeat them."""
    sentences = []
    for part, runs in edited.groupby("part"):
        names = runs[part].unique().tolist()
        remedy = flags("--redo", runs["algorithm"].unique())
        if part == "problem":
            remedy = f"{flags('--problem', names)} {remedy}"
        sentences.append(
            f"Some runs {'on' if part == 'problem' else 'of'} {listed(names)} were made before its code was edited, so "
            f"they are not comparable with newer runs. To repeat them, run bench with {remedy}"
        )
    return ". ".join(sentences)


def flags(flag: str, labels: Iterable[str]) -> str:
    """A flag of `bench`, once for each label."""
    return " ".join(f'{flag} "{label}"' for label in dict.fromkeys(labels))


def _hid_failures_from_optuna(store: Store, record: Record, newest: int) -> bool:
    """Before format 4, Optuna was given no values for a failed evaluation, so it did not learn to avoid it."""
    if "optuna" not in record.get("versions", {}) or not record["format"] < 4 <= newest:
        return False
    succeeded = histories.read_arrays(store.history_path(record["run"]), "ok")["ok"]
    return not np.all(succeeded)


def _hid_noise_from_the_surrogate(store: Store, record: Record, newest: int) -> bool:
    """Before format 4, a GP expected exact values of a noisy problem. Format 1 did not record whether it was noisy."""
    if TOLD_OF_NOISE.isdisjoint(_words_of(record["spec"])) or not 1 < record["format"] < 4 <= newest:
        return False
    about = histories.read_arrays(store.history_path(record["run"]), "about")["about"]
    return bool(json.loads(about.item())["problem"].get("noisy"))


def _words_of(spec: str) -> set[str]:
    """The names, options and values in an algorithm's spec."""
    return set(re.split(r"[:,=\s]+", spec.lower()))
