"""What a program's logs say has gone wrong."""

import re
from collections.abc import Iterator
from pathlib import Path

from torchsaea.simulators.reading.logs import blocks, tail

QUOTED_LENGTH = 600
MESSAGE_LINES = 8

# A line that opens a message: "*ERROR in ...", "solver: error: ..." or "ValueError: ...", but not "error = 0.01".
_ERROR = re.compile(
    r"(?im)^[^\w\n]{0,20}+(?:\S{1,200}[:\]] ){0,2}(?:(?:foam )?fatal (?:io )?|\w+ runtime )?[\w.]{0,80}error\b"
    r"(?![ \t]*[=:]?[ \t]*[-+]?\d*\.\d)"
)
# OpenFOAM reports "continuity errors" at every step of a sound run.
_ALARM = re.compile(
    r"(?i)(?<!\b0 )(?<!\bno )(?<!continuity )\b(?:errors?|warnings?|fatal|fail(?:ed|ures?)?|diverge\w*|singular|nan"
    r"|(?:not?|never) converge\w*|unconverged)\b(?![ \t]*[=:][ \t]*(?:0\b|\d*\.\d|\d+e))"
)


def last_words(*logs: Path) -> str:
    """In brackets, to end a message with: the error messages near the logs' ends, and the first log's last line."""
    texts = [text for log in logs if log.is_file() and (text := tail(log).rstrip())]
    if not texts:
        return ""
    errors = [_error_messages(text) for text in texts]
    messages = errors[0] or [message for others in errors for message in others]
    ending = texts[0].rpartition("\n")[2].strip()
    if not any(message.endswith(ending) for message in messages):
        messages.append(ending)
    # Later errors mostly follow from the first, but the last is the one that it stopped at.
    *earlier, last = dict.fromkeys(messages)
    return f" ({' '.join([' '.join(earlier)[:QUOTED_LENGTH], last[:QUOTED_LENGTH]]).strip()})"


def message_at(text: str, place: int) -> str:
    """The line at `place` and the further indented ones below it, as one line."""
    start = text.rfind("\n", 0, place) + 1
    first, *below = text[start : start + MESSAGE_LINES * QUOTED_LENGTH].split("\n")[:MESSAGE_LINES]
    parts = [first]
    for line in below:
        # A heading such as "FATAL ERROR:" has its message on the next line, however that is indented.
        is_below_heading = len(parts) == 1 and first.rstrip().upper().endswith("ERROR:")
        if not line.strip() or (_indent(line) <= _indent(first) and not is_below_heading):
            break
        parts.append(line)
    return " ".join(part.strip() for part in parts)


def alarms(log: Path) -> Iterator[tuple[int, str]]:
    """The number and message of each line that sounds like trouble."""
    for first, text in blocks(log):
        place = 0
        for number, line in enumerate(text.split("\n"), first):
            if is_alarming(line):
                yield number, message_at(text, place)
            place += len(line) + 1


def is_alarming(line: str) -> bool:
    return _ALARM.search(line) is not None


def _error_messages(text: str) -> list[str]:
    messages: list[str] = []
    for found in _ERROR.finditer(text):
        message = message_at(text, found.start())
        # A further line of a message may start with the word too.
        if not messages or message not in messages[-1]:
            messages.append(message)
    return messages


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())
