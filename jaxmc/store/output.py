"""What a run may ask of the place where its results go."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from .record import Contents, Origin

Prepared = TypeVar("Prepared")
Say = Callable[[str], None]


class Output(ABC, Generic[Prepared]):
    """Ask `is_finished`; then, inside `writing`, hand over each block of `block_rows` that it `lacks`."""

    block_rows: int
    done = 0  # rows that are there already

    def __init__(self, path: Path, contents: Contents, overwrite: bool, say: Say) -> None:
        self.path, self.contents, self.overwrite, self.say = path, contents, overwrite, say

    def is_finished(self) -> bool:
        """Whether there is nothing to do. It creates nothing, and refuses what this run may not replace."""
        return False

    @abstractmethod
    def writing(self, origin: Origin, block_rows: int) -> AbstractContextManager[None]:
        """It takes this size of block, unless it holds blocks of another."""

    def lacks(self, start: int) -> bool:
        return True

    @abstractmethod
    def prepare(self, start: int, columns: dict[str, np.ndarray], unresolved: Counter[str]) -> Prepared:
        """Called for each block on its own thread, in any order. It counts its empty rows by cause."""

    def append(self, prepared: Prepared) -> None:
        """Called for each block in order."""

    def unfinished(self) -> tuple[int, dict[str, np.ndarray], Counter[str]] | None:
        """What `keep_unfinished` was last given, by a run that was stopped."""
        return None

    def keep_unfinished(self, row: int, summaries: dict[str, np.ndarray], unresolved: Counter[str]) -> None:
        """How far a reduction has got within a block. Only an output that resumes keeps it."""
