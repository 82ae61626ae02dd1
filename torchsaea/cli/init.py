"""torchsaea init."""

import json
import os
from pathlib import Path
from typing import Annotated

from typer import Argument

from torchsaea.common.errors import InputError
from torchsaea.simulators.command.shells import quoted

STARTER = Path(__file__).with_name("starter")


def init(file: Annotated[Path, Argument(help="The problem file to write.")] = Path("problem.toml")) -> None:
    """Write a commented problem file, and a small simulator beside it, that run as they are."""
    file = file.expanduser()
    if file.is_dir():
        file /= "problem.toml"
    elif file.suffix.lower() != ".toml":
        file = file.with_name(f"{file.name}.toml")
    script = file.with_name(f"{file.stem}_simulator.py")
    for path in (file, script):
        if os.path.lexists(path):
            raise InputError(f"{path} exists already. Choose another name: torchsaea init NAME.toml")
    in_toml = json.dumps(script.name, ensure_ascii=False)[1:-1]
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        for path, source in ((file, "problem.toml"), (script, "simulator.py")):
            with open(path, "x", encoding="utf-8") as target:
                target.write((STARTER / source).read_text("utf-8").replace("simulator.py", in_toml))
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot write {file}: {error.strerror}.") from None
    print(f"Wrote {file} and {script}. Try it:\n\n    torchsaea check {quoted(file)}\n    torchsaea run {quoted(file)}")
