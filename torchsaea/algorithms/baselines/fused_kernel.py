"""BoTorch compiles a kernel for qLogNEHVI on first use. This keeps that from hanging, or from failing in silence."""

import contextlib
import os
from functools import cache
from pathlib import Path

import psutil
from botorch.acquisition.multi_objective import logei
from filelock import FileLock

from torchsaea.common import options
from torchsaea.common.errors import warn


@cache
def load() -> None:
    """Releases of BoTorch that have no such kernel need nothing."""
    from torch.utils.cpp_extension import get_default_build_root

    with contextlib.suppress(OSError):  # BoTorch cannot build there either
        remove_stale_locks(Path(os.environ.get("TORCH_EXTENSIONS_DIR") or get_default_build_root()))
    with options.quiet_import():
        getattr(logei, "_try_load_fused_kernel", lambda: None)()
    if getattr(logei, "_C", True) is None:
        warn(
            "qnehvi will be slow: BoTorch could not compile its hypervolume kernel, "
            "which needs a C++ compiler and the package ninja."
        )


def remove_stale_locks(root: Path) -> None:
    """Torch waits for ever while a build's lock file exists. A living builder keeps the file open."""
    for lock in (*root.glob("logei_fused_ext/lock"), *root.glob("*/logei_fused_ext/lock")):
        # Without a guard, a second process could remove the lock that the first has just taken.
        with FileLock(lock.with_name("guard")):
            if lock.exists() and not _is_open(lock):
                lock.unlink(missing_ok=True)


def _is_open(path: Path) -> bool:
    """Whether any process has this file open."""
    name = str(path.resolve())
    processes = psutil.process_iter(["open_files"])
    return any(file.path == name for process in processes for file in process.info["open_files"] or ())
