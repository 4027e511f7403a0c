"""The same blocks on a Dask cluster. Rows go out and results come back, so no file system is shared."""

import asyncio
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from threading import Lock
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..devices import device_memory
from ..errors import InputError, show, warn
from ..link.selecting import Record
from ..machine import available_memory, versions
from ..study.rows import Rows
from ..study.study import Study
from ..version import __version__
from .blocks import Block
from .progress import Tick

if TYPE_CHECKING:
    from distributed import Client, Future

    from .compute import LocalComputer

_CONNECT_SECONDS = 8
_RECEIVING_THREADS = 8
_STARTING = Lock()
_COMPUTERS: dict[str, tuple["LocalComputer", Rows]] = {}

Worker = Record  # its device and versions, ready for JSON


def _about_worker() -> Worker:
    from .compute import describe_devices

    device, accelerator = describe_devices()
    return {"device": device, "accelerator": accelerator, "versions": versions()}


def _first_look() -> tuple[Worker, int]:
    """With its accelerator's memory."""
    about = _about_worker()
    return about, device_memory() if about["accelerator"] else 0


class _Run(NamedTuple):
    """What a worker must agree on before it computes."""

    name: str
    versions: dict[str, str]
    functions: dict[str, str]  # the digest of each of the user's
    block_rows: int = 0


def _check_functions(run: _Run, study: Study) -> None:
    for name, identity in study.identities.items():
        if identity.digest != run.functions[name]:
            here, there = run.versions["jax"], versions()["jax"]
            cause = (
                "it imported an older copy of your module, or has another; restart the workers"
                if here == there
                else f"it has JAX {there}, and this machine has {here}; install the same"
            )
            raise InputError(f"on a worker, {name} computes something else than here: {cause}")


def _on_worker(
    run: _Run, pickled: bytes, start: int, stop: int, only: np.ndarray | None
) -> tuple[Worker, Block]:
    """The study comes as bytes, so that a module which cannot be imported is an error of ours."""
    from .reducing.computer import computer_for

    _check_version(run.versions["jaxmc"], __version__)
    try:
        study = pickle.loads(pickled)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"a worker cannot import your function ({error}); install its module on every worker and "
            "restart them, or define the function in the script that you run"
        ) from None
    with _STARTING:  # a run's blocks share one computer, and with it their arrival sums
        if run.name not in _COMPUTERS:
            _check_functions(run, study)
            _COMPUTERS.clear()
            _COMPUTERS[run.name] = computer_for(study), study.rows
            _COMPUTERS[run.name][0].expect(run.block_rows)
        computer, first = _COMPUTERS[run.name]
    # A user's channel arrives as a new function with every block, and each would compile again.
    study.rows.fixed, study.rows.options = first.fixed, first.options
    return _about_worker(), computer.compute(study.rows, start, stop, only=only)


def _check_version(client: str, worker: str) -> None:
    if client != worker:
        raise InputError(f"a worker has jaxmc {worker}, but this machine has {client}; install the same")


class Cluster:
    """A `Computer` of Dask workers. A few threads here receive the blocks, in order."""

    threads = _RECEIVING_THREADS

    def __init__(self, client: "Client", study: Study) -> None:
        self._client, self._study = client, study
        self._run = _Run(
            uuid.uuid4().hex, versions(), {name: one.digest for name, one in study.identities.items()}
        )
        for name in (name for name, identity in study.identities.items() if identity.opaque):
            warn(f"jaxmc cannot see into a callback in {name}, so restart the workers whenever you change it")
        self._has_answered = False
        self._in_flight: set[Future] = set()
        self._first_size = self._size = self._thread_count()
        self._looked, self._memory = time.monotonic(), available_memory()
        # A cluster that scales itself grows only for as much work as it has been offered.
        self._elastic = not self._size or getattr(client.cluster, "_adaptive", None) is not None
        if not self._size:
            warn("the Dask scheduler has no workers yet; waiting for them")
        first, self.memory = client.submit(_first_look, pure=False).result()
        _check_version(__version__, first["versions"]["jaxmc"])
        self.workers, self.accelerator = [first], first["accelerator"]
        self.device = f"Dask cluster of {len(client.nthreads())} workers, {first['device']}"

    def _thread_count(self) -> int:
        return sum(self._client.nthreads().values())

    def leaves_python_free(self) -> bool:
        return True

    def is_compiling(self) -> bool:
        return not self._has_answered

    def expect(self, block_rows: int) -> None:
        self._run = self._run._replace(block_rows=block_rows)

    def room(self, block_bytes: int) -> int:
        if time.monotonic() > self._looked + 1:
            self._size, self._looked = self._thread_count(), time.monotonic()
            self._elastic |= self._size > self._first_size
        wanted = max(1024, 16 * self._size) if self._elastic else max(8, 2 * self._size)
        # Behind one slow block, all the others may come to wait here.
        return max(2, min(wanted, self._memory // (2 * block_bytes)))

    def start(
        self, rows: Rows, start: int, stop: int, only: np.ndarray | None = None
    ) -> Callable[[Tick], Block]:
        import cloudpickle

        study = cloudpickle.dumps(replace(self._study, rows=rows.window(start, stop)))
        key = f"jaxmc-{self._run.name}-{start}"
        future = self._client.submit(
            _on_worker, self._run, study, start, stop, only, key=key, priority=-start
        )
        self._in_flight.add(future)

        def fetch(_: Tick) -> Block:
            try:
                worker, block = future.result()
            finally:
                self._in_flight.discard(future)
                future.release()
            with _STARTING:
                self._has_answered = True
                self.workers += [worker] * (worker not in self.workers)
            return block

        return fetch

    def cancel(self) -> None:
        if self._in_flight and self._client.status == "running":
            self._client.cancel(list(self._in_flight))


def _dial(address: str) -> "Client":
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
def connect(scheduler: "str | Client", study: Study) -> Iterator[Cluster]:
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
