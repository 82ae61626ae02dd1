"""Where a grid's runs execute: local processes, or a Dask cluster."""

import asyncio
import logging
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from torchsaea.common.errors import InputError
from torchsaea.experiments.running.own_code import Code
from torchsaea.simulators.processes import end_with

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
DASK_LOG = logging.getLogger("distributed.client")


class SchedulerLost(ConnectionError):
    def __str__(self) -> str:
        return "The Dask scheduler has gone away. The finished runs are kept: run the same command again for the rest."


class LocalPool:
    """An executor for each process, so that a run that kills its process takes no other run with it."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._latest: dict[ProcessPoolExecutor, Future[Any]] = {}
        # Loky replaces a worker whose memory has grown by 300 MB, and warns of it if the next job is already waiting.
        # The worker leaves only between two jobs, so nothing is lost. One that dies during a job fails its future.
        self._while_open = ExitStack()
        self._while_open.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "A worker stopped while some jobs were given", UserWarning, r".*\.loky\.")

    def submit(self, fn: Callable[..., Any], *arguments: Any) -> Future[Any]:
        executor = next((executor for executor, future in self._latest.items() if future.done()), None)
        if executor is not None and self._latest.pop(executor).exception():
            executor.shutdown(kill_workers=True)
            executor = None
        executor = executor or ProcessPoolExecutor(1, env=ONE_THREAD, initializer=end_with, initargs=[os.getpid()])
        self._latest[executor] = executor.submit(fn, *arguments)
        return self._latest[executor]

    def close(self) -> None:
        with self._while_open:
            for executor in self._latest:
                executor.shutdown(kill_workers=True)


class DaskPool:
    """Runs go out as descriptions and come back as records, so the workers need no shared disk."""

    def __init__(self, address: str, code_folder: Path) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('A scheduler needs Dask. In the torchsaea clone, run: pip install ".[dask]"') from None
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
        self._executor = self._client.get_executor(pure=False)
        self._code = Code.beside(code_folder, Path.cwd())
        DASK_LOG.addFilter(_is_news)

    @property
    def size(self) -> int:
        """Enough to keep every worker busy, however many have joined by now."""
        with self._connected():
            return 2 * max(1, sum(self._client.nthreads().values()))

    def submit(self, fn: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """`fn` is also given the user's modules, as a last argument."""
        with self._connected():
            return self._executor.submit(fn, *arguments, self._code)

    def close(self) -> None:
        with suppress(SchedulerLost), self._connected():
            self._executor.shutdown(wait=False)
        self._client.close()
        DASK_LOG.removeFilter(_is_news)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # what a client raises depends on how far it has got with closing
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise SchedulerLost from None
            raise


def _is_news(record: logging.LogRecord) -> bool:
    """False for the tracebacks of Dask's attempts to reconnect, which `SchedulerLost` sums up."""
    return not (record.exc_info and isinstance(record.exc_info[1], OSError | asyncio.CancelledError))
