"""Command lines as this platform writes them: splitting one, finding its program, and quoting its words."""

import codecs
import ntpath
import os
import re
import shlex
import shutil
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from torchsaea.common.errors import InputError
from torchsaea.simulators import processes

BATCH_FILES = (".bat", ".cmd")
# What Windows can start, in the order in which it tries the endings.
WINDOWS_PROGRAMS = (".com", ".exe", *BATCH_FILES)
_SHELL_WORDS = {"|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1"}
# A word that neither cmd.exe nor PowerShell splits or reads anything into.
_PLAIN = re.compile(r"[\w.+:/\\-]+")


def quoted(*words: object) -> str:
    """The words as a user would type them here, for a message: on Windows, in cmd.exe or PowerShell."""
    texts = [str(word) for word in words]
    return " ".join(map(_double_quoted, texts)) if processes.WINDOWS else shlex.join(texts)


def split(command: str | Sequence[str | PathLike[str]]) -> list[str]:
    """The program and its arguments."""
    try:
        words = _split_line(command) if isinstance(command, str) else [os.fspath(word) for word in command]
    except (ValueError, TypeError) as error:
        raise InputError(f"The command must be a list of words, not {command!r}: {error}.") from None
    if not words or not words[0] or any("\0" in word for word in words):
        raise InputError(f"The command must be a program and its arguments, not {command!r}.")
    if isinstance(command, str) and (found := _SHELL_WORDS.intersection(words)):
        hint = " For a template on the standard input, use stdin." if "<" in found else ""
        raise InputError(f"The command runs without a shell, so {min(found)} means nothing. Use a script.{hint}")
    return words


def find_program(word: str, here: Path) -> str:
    """The whole path of a program on the PATH, or else in the folder `here`."""
    beside, on_path = here / word, [] if os.path.dirname(word) else os.get_exec_path()
    places = [*(Path(folder, word) for folder in on_path), beside]
    if found := next(filter(None, map(_program_at, places)), None):
        return os.path.abspath(found)
    if beside.is_file():
        cure = "Put" if processes.WINDOWS else "Use chmod +x, or put"
        raise InputError(f"{beside} is not executable. {cure} its interpreter before it.")
    hint = " Give each argument as an item of its own." if " " in word else ""
    hint += " {{python}} stands for the Python that runs torchsaea." if word.startswith("python") else ""
    raise InputError(f"The program {word!r} is neither on the PATH nor in {here}.{hint}")


def is_in_folder(word: str, folder: Path) -> bool:
    """Whether the name of a program, which on Windows may lack its ending, is that of a file within the folder."""
    if os.path.isabs(word) or ".." in Path(word).parts:
        return False
    endings = ["", *WINDOWS_PROGRAMS] if processes.WINDOWS else [""]
    return any(os.path.isfile(f"{folder / word}{ending}") for ending in endings)


def check_first_line(script: Path) -> None:
    """Refuse a script that an editor on Windows has spoilt. The system would only say that it finds no such file."""
    with open(script, "rb") as file:
        line = file.readline(1000)
    if line.startswith(codecs.BOM_UTF8 + b"#!"):
        raise InputError(f"{script} starts with a byte order mark, which hides its #! line. Save it without one.")
    if line.startswith(b"#!") and line.endswith(b"\r\n"):
        raise InputError(f"{script} was saved with Windows line ends, so it cannot be run. Convert it with dos2unix.")


def batch_call(words: list[str]) -> list[str]:
    """The batch file that the command runs and its arguments, without any `cmd /c`. Empty if it runs none."""
    is_cmd = ntpath.basename(words[0]).lower() == "cmd.exe" and not _SHELL_WORDS.intersection(words)
    call = words[2:] if is_cmd and words[1:2] in (["/c"], ["/C"]) else words
    return call if processes.WINDOWS and call and call[0].lower().endswith(BATCH_FILES) else []


def launch_line(words: list[str]) -> list[str] | str:
    """What to give Popen so that each word reaches the program as it is.

    Windows hands a batch file's line to cmd.exe, which would run what follows an & that Popen leaves bare.
    """
    if not (call := batch_call(words)):
        return words
    for word in call:
        # Quotation marks do not protect these.
        if found := re.search(r'["%\r\n]', word):
            raise InputError(
                f"A batch file cannot be given {word!r:.200}: cmd.exe would act on its {found[0]!r}. Pass the value "
                "in a template or in design.json, or start the solver itself."
            )
    shell = ntpath.join(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    # No AutoRun commands (/d), no expansion of ! (/v:off), and only the outer quotation marks removed (/s).
    return f'"{shell}" /d /v:off /s /c "{quoted(*call)}"'


def _program_at(path: Path) -> str | None:
    if not processes.WINDOWS:
        return shutil.which(os.path.abspath(path))
    # There, shutil.which takes any file for a program, and before Python 3.12 adds no ending to a path.
    endings = [""] if path.suffix.lower() in WINDOWS_PROGRAMS else WINDOWS_PROGRAMS
    return next(filter(os.path.isfile, (f"{path}{ending}" for ending in endings)), None)


def _split_line(line: str) -> list[str]:
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if processes.WINDOWS:
        lexer.escape = ""
    return list(lexer)


def _double_quoted(word: str) -> str:
    if _PLAIN.fullmatch(word):
        return word
    # Backslashes before a quotation mark would escape it.
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'
