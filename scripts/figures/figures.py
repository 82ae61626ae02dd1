"""List the manual's measured figures, or make one again with the seeds of its page.

    python scripts/figures/figures.py           # the list
    python scripts/figures/figures.py NAME      # one figure

Runs are kept in a folder of runs/figures that is named for a digest of the code and of the libraries' versions. So an
experiment that was interrupted carries on, but no run of other code is ever reused.
"""

import argparse
import hashlib
import os
import shlex
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from catalogue import FIGURES, Figure

ROOT = Path(__file__).resolve().parents[2]
# The files in these folders, and the versions of these libraries, decide what a seeded run gives.
SOURCES = ["torchsaea", "scripts"]
LIBRARIES = ["torch", "numpy", "scipy", "scikit-learn", "botorch", "gpytorch", "moocore"]


def code_digest(root: Path) -> str:
    digest = hashlib.sha256()
    for library in LIBRARIES:
        digest.update(metadata.version(library).encode())
    for path in sorted(path for folder in SOURCES for path in (root / folder).rglob("*")):
        name = path.relative_to(root)
        # The scoreboard writes its scores among the scripts.
        if path.is_file() and {"__pycache__", "scores"}.isdisjoint(name.parts):
            digest.update(name.as_posix().encode())
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def print_list() -> None:
    print("CPU times are rough. OUT is the figure's folder in runs/figures, and DATA is the folder given with --data.")
    for figure in FIGURES:
        needs = f", needs {figure.needs}" if figure.needs else ""
        print(f"\n{figure.name}: {figure.page}, about {figure.minutes} CPU min{needs}")
        for command in figure.commands:
            print(f"    {command}")


def arguments_of(command: str, out: Path, data: Path | None) -> list[str]:
    """The words of a command, with the folders filled in, for the Python that runs this script."""
    program, *words = shlex.split(command)
    arguments = [sys.executable, "-m", "torchsaea"] if program == "torchsaea" else [sys.executable]
    for word in words:
        if word.startswith("OUT/"):
            arguments.append(str(out / word.removeprefix("OUT/")))
        elif word == "DATA":
            arguments.append(str(data))
        else:
            arguments.append(word)
    return arguments


def make(figure: Figure, root: Path, data: Path | None = None) -> int:
    """Run the figure's commands in the clone at `root`. Returns the status of the first that fails, or else 0."""
    out = root / "runs" / "figures" / code_digest(root) / figure.name
    if out.exists():
        print(f"Any runs in {out} were made by this same code, and are reused. Delete it to repeat them.", flush=True)
    else:
        out.mkdir(parents=True)
        if figure.stored and (root / figure.stored).exists():
            (root / figure.stored).rename(out / Path(figure.stored).name)
            print(f"{figure.stored} may be of other code. It was moved to {out}, and is measured again.", flush=True)

    # The clone comes first on the path, so that the code that is measured is the code of the digest.
    search_path = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": search_path, "OMP_NUM_THREADS": "1"}
    for command in figure.commands:
        print(f"$ {command}", flush=True)
        status = subprocess.run(arguments_of(command, out, data), cwd=root, env=environment).returncode
        if status:
            return status
    return 0


def main() -> int:
    by_name = {figure.name: figure for figure in FIGURES}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", nargs="?", choices=by_name, metavar="NAME", help="the figure to make")
    parser.add_argument("--data", type=Path, help="the folder of a figure that needs files from outside the clone")
    given = parser.parse_args()
    if given.name is None:
        print_list()
        return 0

    figure = by_name[given.name]
    needs_data = any("DATA" in command.split() for command in figure.commands)
    if needs_data and not (given.data and given.data.is_dir()):
        parser.error(f"{figure.name} needs --data FOLDER, with {figure.needs}. See {figure.page}.")
    if given.data and not needs_data:
        parser.error(f"{figure.name} takes no --data.")
    return make(figure, ROOT, given.data and given.data.resolve())


if __name__ == "__main__":
    sys.exit(main())
