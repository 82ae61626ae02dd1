"""What a user says about a run's batch jobs."""

import re
from collections.abc import Sequence

from torchsaea.common import limits
from torchsaea.common.errors import InputError

# The options that we set, and those with which sbatch would not submit exactly one job that squeue then shows.
_RESERVED = (
    *("--chdir", "-D", "--output", "-o", "--error", "-e", "--open-mode", "--parsable", "--wrap"),
    *("--array", "-a", "--clusters", "-M", "--wait", "-W", "--quiet", "-Q", "--test-only"),
    *("--help", "-h", "--usage", "--version", "-V"),
)


class Slurm:
    """Has `minimize` evaluate each design of a `Command` as a batch job. Give it as `workers`, with a `path`.

    The jobs go on when the run is stopped, and the same call takes them over again. The nodes must see the run's
    folder, the program and this Python under the same paths.

    Args:
        jobs: How many jobs may be queued or running at a time.
        options: Options of sbatch for every job, such as "--partition=short". No shell reads them.

    Example:
        >>> import torchsaea as ts
        >>> ts.Slurm(16, options=["--partition", "short", "--time=02:00:00"])
        Slurm(16, options=['--partition=short', '--time=02:00:00'])
    """

    def __init__(self, jobs: int, options: Sequence[str] = ()) -> None:
        self.jobs = limits.whole_number("The number of jobs", jobs, 1, limits.WORKERS)
        self.options = checked_options(options)

    def __repr__(self) -> str:
        return f"Slurm({self.jobs}, options={self.options})"


def checked_options(options: Sequence[str]) -> list[str]:
    """Each option with its value as one word, since sbatch would take a stray word for the script to run."""
    if not isinstance(options, list | tuple) or not all(isinstance(word, str) for word in options):
        raise InputError(f'options must be a list of texts, such as ["--partition=short"], not {options!r:.200}.')
    words: list[str] = []
    for word in options:
        if "\0" in word:
            raise InputError(f"The option {word!r:.200} has a character that no program can be given.")
        if word.startswith("-"):
            _check_name(word)
            words.append(word)
        elif word and words and re.fullmatch(r"-\w|--[\w-]+", words[-1]):
            words[-1] += f"={word}" if words[-1].startswith("--") else word
        else:
            raise InputError(f'{word!r:.200} is not an option of sbatch. Write each as in "--partition=short".')
    return words


def _check_name(option: str) -> None:
    found = re.match(r"--[a-z][\w-]*(?==|\Z)|-[a-zA-Z](?!\s)", option)
    if found is None or re.search(r"\s--[a-z]", option):
        raise InputError(f'Give each option as an item of its own, as in "--partition=short", not {option!r:.200}.')
    # sbatch accepts the start of a long name for the whole.
    if any(name.startswith(found[0]) for name in _RESERVED):
        raise InputError(f"The option {found[0]} cannot be used: torchsaea places and follows each job itself.")
