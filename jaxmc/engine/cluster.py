"""The same blocks on a Dask cluster. Rows go out and results come back, so no file system is shared."""

import asyncio
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from threading import Lock
from typing import Any

from ..errors import InputError, show, warn
from ..study.axes import Columns
from ..study.rows import Rows
from ..study.study import Study
from ..version import __version__

_CONNECT_SECONDS = 8
_MOST_IN_FLIGHT = 64
_STARTING = Lock()
_COMPUTERS: dict[str, Any] = {}


def _on_worker(run: str, version: str, study: Study, start: int, stop: int) -> Columns:
    from .compute import LocalComputer

    if version != __version__:
        raise InputError(
            f"a worker has jaxmc {__version__}, but this machine has {version}; install the same"
        )
    with _STARTING:  # a run's blocks share one computer, and with it their arrival sums
        if run not in _COMPUTERS:
            _COMPUTERS.clear()
            _COMPUTERS[run] = LocalComputer(study), study.rows
        computer, first = _COMPUTERS[run]
    # A user's channel arrives as a new function with every block, and each would compile again.
    study.rows.fixed, study.rows.options = first.fixed, first.options
    return computer(study.rows, start, stop)


class Cluster:
    """A `Computer` of Dask workers. Each of its threads waits for one block, which bounds those in flight."""

    accelerator = False

    def __init__(self, client: Any, study: Study) -> None:
        self._client, self._study, self._run = client, study, uuid.uuid4().hex
        self._in_flight: set[Any] = set()
        workers = client.nthreads()
        if not workers:
            warn("the Dask scheduler has no workers yet; waiting for them")
        self.threads = min(_MOST_IN_FLIGHT, max(8, 2 * sum(workers.values())))
        self.device = f"Dask cluster of {len(workers)} workers"

    def __call__(self, rows: Rows, start: int, stop: int) -> Columns:
        study = replace(self._study, rows=rows.window(start, stop))
        future = self._client.submit(
            _on_worker, self._run, __version__, study, start, stop, key=f"jaxmc-{self._run}-{start}"
        )
        self._in_flight.add(future)
        try:
            return future.result()
        finally:
            self._in_flight.discard(future)

    def cancel(self) -> None:
        if self._in_flight and self._client.status == "running":
            self._client.cancel(list(self._in_flight))


def _dial(address: str) -> Any:
    from distributed import Client, Security
    from distributed.comm import connect

    async def greet() -> None:
        # Dask's own timeout ends at the connection: it would wait for ever on a port that never replies.
        opening = connect(address, _CONNECT_SECONDS, **Security().get_connection_args("client"))
        (await asyncio.wait_for(opening, _CONNECT_SECONDS)).abort()

    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread has an event loop already
            thread.submit(asyncio.run, greet()).result()
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # a wrong address, a refusal and a silence each fail in their own way
        cause = str(error)[:200] or f"no answer in {_CONNECT_SECONDS} s"
        raise InputError(f"cannot reach a Dask scheduler at {address}: {cause}") from None


@contextmanager
def connect(scheduler: Any, study: Study) -> Iterator[Cluster]:
    """`scheduler` is an address, or a `distributed.Client` that stays the caller's to close."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: install the extra, with pip install ".[cluster]"') from None
    if not isinstance(scheduler, str | Client) or not scheduler:
        raise InputError(f"scheduler = {show(scheduler)} must be an address or a dask.distributed Client")
    client = _dial(scheduler) if isinstance(scheduler, str) else scheduler
    cluster = None
    try:
        yield (cluster := Cluster(client, study))
    finally:
        if cluster is not None:
            cluster.cancel()
        if client is not scheduler:
            client.close()
