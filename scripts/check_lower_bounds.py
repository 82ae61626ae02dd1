"""Installs every dependency at its lower bound in setup.cfg, and runs each command's help and the tests there.

Usage: python scripts/check_lower_bounds.py FOLDER [PYTEST ARGUMENTS]. The environment is made in FOLDER, or reused.

torch alone stays at the release that scripts/setup pins, as its other releases come with gigabytes of CUDA libraries.
So its bound, 2.6, is not run here. It is the first release with `torch.accelerator`, which our timers use on a GPU.
moocore's bound is 0.3.2, since 0.2 gives a wrong IGD+ for a single objective.
GPyTorch's is 1.14.3, since the RQKernel of 1.14.2 gives covariances of the wrong shape for batches of points.
What the dependencies need in turn is left to pip, as on a user's machine.
"""

import configparser
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TORCH = "torch==2.13.0"
# Those that the package imports. The others serve its development.
EXTRAS = ["dask", "optuna"]
TEST_TOOLS = ["hypothesis", "playwright", "pymoo", "pytest", "pytest-xdist"]
EVERY_HELP = """
from typer.main import get_command
from torchsaea.cli import app
for name in get_command(app).commands:
    app([name, "--help"], standalone_mode=False)
"""


def lowest_releases() -> list[str]:
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    extras = [config["options.extras_require"][name] for name in EXTRAS]
    pins = []
    for requirement in " ".join([config["options"]["install_requires"], *extras]).split():
        name, _, bounds = requirement.partition(">=")
        if not bounds:
            sys.exit(f"{requirement} has no lower bound in setup.cfg.")
        pins.append(TORCH if name == "torch" else f"{name}=={bounds.partition(',')[0]}")
    return pins


def main(folder: str, *pytest_arguments: str) -> None:
    python = Path(folder).absolute() / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    pip = ["-m", "pip", "install", "--quiet", "--no-compile", "--disable-pip-version-check"]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}"}
    # pip compiles nothing here. Without bytecode, every process that a test starts would compile torch again.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def run(*arguments: str, stdout: int | None = None) -> None:
        if code := subprocess.run([python, *arguments], cwd=ROOT, env=environment, stdout=stdout).returncode:
            sys.exit(code)

    print(*(pins := lowest_releases()), flush=True)
    run(*pip, TORCH)
    run(*pip, *pins, *TEST_TOOLS, "--editable", ".")
    run("-c", EVERY_HELP, stdout=subprocess.DEVNULL)
    run("-m", "pytest", "-q", *pytest_arguments)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
