"""Whether a row is a result, a failure or discarded, by what its cells say."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from torchsaea.common.errors import InputError
from torchsaea.problems.trial import MESSAGE_LENGTH
from torchsaea.spreadsheets.cells import FAILED, FALSE, fold

BLANK = {"", "-", "nan", "na", "n/a", "null"}
NO_ERROR = {*BLANK, *FALSE, "0", "no", "none", "ok"}
UNMEASURED = {"pending"}
GOOD = {
    *("ok", "okay", "good", "done", "complete", "completed", "finished", "success", "successful", "succeeded"),
    *("pass", "passed", "valid", "measured", "converged"),
}
# What our own tables say of a result. From another tool, the last four may well mean a failure.
SURELY_OURS = {"front", "dominated"}
OURS = {*SURELY_OURS, "infeasible", "incomplete", "outside", "penalty"}
DISCARDED = "discarded"
# How a remark starts that casts doubt on its row, in a column that is not ours.
_DOUBT = re.compile(
    r"(fail(ed|ure)?|crashed|abandoned|aborted|cancell?ed|discard(ed)?|excluded?|invalid|pruned|rejected"
    r"|early.stopped|running|timed?.?out)\b"
)
_FAILURE = re.compile(r"(fail(ed|ure)?|error|crashed)\b")
_NUMERIC = re.compile(r"(±|\+/?-|[-+−<~])? ?[.,]?\d[\d.,]*(e[-+]?\d+)? ?%?")


class Verdict(NamedTuple):
    # Why the row failed, if it did.
    error: str | None = None
    is_discarded: bool = False
    # Whether its numbers are kept although it does not count, as are those of a result that met `fail_if`.
    keeps_numbers: bool = False


def are_ours(statuses: Iterable[str]) -> bool:
    return any(fold(status) in SURELY_OURS for status in statuses)


def has_result(results: Mapping[str, str]) -> bool:
    return any(text and fold(text) not in UNMEASURED for text in results.values())


def verdict_of(results: Mapping[str, str], error: str, status: str, ok: str, is_export: bool, is_ours: bool) -> Verdict:
    """From a row's outputs, and its columns of those names. `is_ours` is about the words under `status`."""
    word = fold(status)
    if is_export and fold(ok) in FALSE:
        return _failure(error or "failed")._replace(is_discarded=word == DISCARDED, keeps_numbers=True)
    if word == DISCARDED:
        return Verdict(is_discarded=True, keeps_numbers=True)
    marks = ", ".join(f"{name}: {text}" for name, text in results.items() if fold(text) in FAILED)
    if fold(error) not in NO_ERROR:
        if _NUMERIC.fullmatch(fold(error)) and has_result(results) and not marks and word not in FAILED - BLANK:
            raise InputError(
                f"has results, and also the error {error}, which may be a failure's code or an uncertainty. That "
                "column is for why an evaluation failed: rename it if it means something else, to NAME_sem for "
                "the standard error of NAME"
            )
        return _failure(error)
    if word in FAILED - BLANK or (_FAILURE.match(word) and not has_result(results)):
        return _failure(status)
    if marks:
        return _failure(marks)
    if has_result(results):
        if word not in GOOD | BLANK and not (is_ours and word in OURS):
            raise InputError(_in_doubt("status", status))
        if fold(ok) in {*FALSE, "no", "0"}:
            raise InputError(_in_doubt("ok", ok))
    return Verdict()


def check_remark(column: str, text: str) -> bool:
    """Whether a cell of a column that is not ours casts doubt on its row. In another tool's status it is refused."""
    if not _DOUBT.match(fold(text)):
        return False
    if re.search(r"(\b|_)(status|state|outcome)(\b|_)", fold(column)):
        raise InputError(_in_doubt(column, text))
    return True


def _failure(reason: str) -> Verdict:
    return Verdict(str(reason[:MESSAGE_LENGTH]))


def _in_doubt(column: str, text: str) -> str:
    return (
        f"has results, and {text!r:.60} under {column}. It may be a good measurement, or one that must not count. "
        "Write ok, failed or discarded in a column named status, or rename that column if it means something else"
    )
