"""The kernel calls of a row that takes many, spread over this machine's cores and devices."""

from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import jax
import numpy as np

from . import compiling
from .progress import Tick

Found = TypeVar("Found")


@dataclass
class LocalWorkshop:
    pool: ThreadPoolExecutor
    threads: int
    memory: int
    device: Callable[[], jax.Device]  # of the calling thread
    kernel: Callable[..., compiling.Kernel]
    tick: Tick

    def submit(
        self, function: Callable[..., Found], static: tuple[Hashable, ...], *arguments: object
    ) -> Future[Found]:
        def call() -> Found:
            try:
                with jax.enable_x64(any(x.dtype == np.float64 for x in jax.tree.leaves(arguments))):
                    return compiling.call(self.kernel(function, static), self.device(), *arguments)
            except Exception as error:
                if compiling.is_out_of_memory(error):
                    raise MemoryError("the device has too little memory for this task") from error
                raise

        return self.pool.submit(call)

    def advance(self, rows: float) -> None:
        self.tick(rows)
