"""Workers of a Dask cluster, which does the scheduling and reruns the tasks of a lost worker."""

from __future__ import annotations

import logging
import os.path
import pkgutil
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from retinex_stream.apps.batch.tasks import cannot_see, other_version
from retinex_stream.core.errors import OptionError, RetinexError
from retinex_stream.core.install import install_line
from retinex_stream.core.version import __version__

log = logging.getLogger(__name__)

_CONNECT_TIMEOUT = 10  # seconds
_RETRIES = 2


class ClusterWorkers:
    """Connects, and checks that every worker has this version and can see `shared`."""

    def __init__(self, address: str, shared: Sequence[Path]) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise OptionError(
                f"--scheduler needs the `cluster` extra; run {install_line('cluster')}"
            ) from None
        for name in ("distributed", "distributed.client"):  # they log tracebacks of what we report
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._address = address
        try:
            with warnings.catch_warnings(action="ignore"):  # a table of package versions
                self._client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise OptionError(f"--scheduler {address}: {error}; write tcp://HOST:8786") from None
        except OSError:
            raise RetinexError(
                f"no Dask scheduler answers at {address}; start one with `dask scheduler`"
            ) from None
        try:
            self._check(shared)
        except BaseException:
            self.close()
            raise
        self._executor = self._client.get_executor(pure=False, retries=_RETRIES)
        self._idle = False

    def slots(self) -> int:
        lost = RetinexError(f"lost the scheduler at {self._address}; run the batch again to go on")
        if self._client.status != "running":
            raise lost
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, AttributeError):  # the client may drop its link at any moment
            raise lost from None
        if not threads and not self._idle:
            log.warning("%s has no workers; waiting for `dask worker`", self._address)
        self._idle = not threads
        return max(1, threads)

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._executor.submit(task, *arguments)

    def close(self) -> None:
        self._client.close()

    def _check(self, shared: Sequence[Path]) -> None:
        # Only the standard library is called, as a worker may lack this package altogether.
        def ask(function: Callable[[str], Any], argument: str) -> dict[str, Any]:
            return self._client.run(function, argument, on_error="return")

        for worker, version in ask(pkgutil.resolve_name, "retinex_stream:__version__").items():
            if version != __version__ and not isinstance(version, OSError):
                theirs = version if isinstance(version, str) else None
                raise RetinexError(other_version(f"the worker {worker}", theirs, __version__))
        for path in shared:
            for worker, seen in ask(os.path.exists, str(path)).items():
                if seen is False:
                    raise RetinexError(cannot_see(f"the worker {worker}", path))
