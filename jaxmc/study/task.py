"""What a study and the engine may ask of a task. The tasks themselves are in the `tasks` package."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ..errors import InputError
from ..link import usage
from ..link.columns import added_metrics
from ..link.parameters import PARAMETERS
from ..link.rules import OF_THE_CHANNEL, Bounds, Rule, every_rule
from ..link.selecting import Record
from ..link.table import Known, Value
from ..model.codes import NO_CODE
from ..model.core.structure import ON_OFF, STRUCTURE, Structure
from ..model.pipeline.schemes import empty_metrics, remembers
from ..model.topologies import topology_of
from ..parameters.formulas import Derived, Formula
from ..scheduling.costs import Cost
from .axes import Axis, Columns
from .reduction import Selection
from .rows import Rows

if TYPE_CHECKING:
    from jax import Array

    from ..identity import Identity
    from ..model.pipeline.batch import Batch
    from ..model.signal.impulse_response import Arrivals
    from .classify import Reading

Found = TypeVar("Found")


class Scope(NamedTuple):
    """The links that a task is set to work on."""

    rows: Rows
    structures: Sequence[Structure]
    known: Known

    @property
    def added_metrics(self) -> tuple[str, ...]:
        return added_metrics(self.structures)


class Prepared(NamedTuple):
    """What the engine brings to a batch beside its parameters."""

    arrivals: "Arrivals | None" = None  # if the task `shares_arrivals`, and sharing pays
    row_data: "Array | None" = None  # from the task's `row_data`


CARRIED = "#carried"
CAUSE = "#cause"  # among a sequel's columns: why a row has failed, or ""


class Workshop(Protocol):
    """What the engine lends to a task whose rows take many kernel calls each."""

    threads: int
    memory: int  # that a kernel should fill on an accelerator; 0 on a CPU, which wants small ones

    def submit(
        self, function: Callable[..., Found], static: tuple[Hashable, ...], *arguments: object
    ) -> Future[Found]:
        """`function(*static, *arguments)`, compiled, on any core or device, from and to NumPy.

        A `MemoryError` says that a smaller call may do.
        """

    def advance(self, rows: float) -> None:
        """So much more is done. This raises once the run has been stopped."""


class Task(ABC):
    """What is done to each link. A frozen dataclass of its settings; only `compute` needs JAX."""

    name: ClassVar[str]
    section: ClassVar[str]  # the study's section that holds its settings
    # The label and unit of each result that it may give, for plots.
    meanings: ClassVar[Mapping[str, tuple[str, str]]] = {}
    cpu_tile: ClassVar[int] = 1024  # rows that stay in a CPU's cache
    bytes_per_row: ClassVar[int] = 0  # that it holds on a device, beside the model's own
    call_seconds: ClassVar[float] = 0.1  # of a kernel call, to hide its overhead
    counts_molecules: ClassVar[bool] = True  # and does not only ask the channel
    doubted: ClassVar[tuple[str, ...]] = ()  # the results that `doubts` reads
    precisions: ClassVar[tuple[str, ...]] = ("float64", "float32")
    has_own_figure: ClassVar[bool] = False  # which is drawn unless `[plot]` names columns
    depends_on_labels: ClassVar[bool] = False  # and not only on a row's link
    why_not_reusable: ClassVar[str | None] = None

    # Describing it.

    @classmethod
    @abstractmethod
    def parse(cls, section: object, scope: Scope) -> Self:
        """`section` is None if the study has none."""

    @classmethod
    def table_axis(cls, section: object, folder: Path, reading: "Reading") -> Axis | None:
        """Rows that its section brings."""
        return None

    @classmethod
    def names_read(cls, section: object, known: Known) -> set[str]:
        """By formulas in its section: parameters, and variables of the user's."""
        return set()

    @classmethod
    def free_ranges(cls, section: object, known: Known) -> dict[str, tuple[float, float]]:
        """The bounds of what it `chooses`. Formulas need them before the rest can be parsed."""
        return {}

    def judged_by(self, selection: Selection, scope: Scope) -> Self:
        """For `[reduce]`: it then gives each row's `SCORE` too, and whether it `MEETS_LIMITS`."""
        raise InputError(f"it works with the tasks evaluate and capacity, not with {self.name}")

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]: ...

    def empty_columns(self, structure: Structure) -> Collection[str]:
        """Those that mean nothing for links of this structure."""
        return empty_metrics(structure)

    @property
    def reads(self) -> tuple[str, ...]:
        """Parameters that have an effect on it, whatever the link."""
        return ()

    @property
    def derivative_columns(self) -> tuple[str, ...]:
        return ()

    def record(self) -> dict[str, object]:
        """The settings, ready for JSON."""
        return {}

    @property
    def chooses(self) -> tuple[str, ...]:
        """The parameters that it sets itself."""
        return ()

    @property
    def estimates(self) -> tuple[str, ...]:
        """Parameters that are among its results. A value that the study gives one is only a first guess."""
        return ()

    def remarks(self, structures: Sequence[Structure]) -> Record:
        """What a result's record keeps beside the settings, and that changes no row."""
        return {}

    @property
    def nudges(self) -> tuple[str, ...]:
        """The parameters that it differentiates by."""
        return ()

    def bounds(self) -> Bounds:
        """Of each parameter that it `chooses`."""
        return {}

    @property
    def supplies(self) -> tuple[str, ...]:
        """Parameters that it finds values for, so that the study need not give them."""
        return self.estimates

    @property
    def own_formulas(self) -> tuple[Formula, ...]:
        """Those in its section."""
        return ()

    def rules(self, precision: str) -> tuple[Rule, ...]:
        """That its links must keep."""
        return every_rule(precision) if self.counts_molecules else OF_THE_CHANNEL

    @property
    def searches_beta(self) -> bool:
        return False

    def check(self, scope: Scope) -> None:  # noqa: B027 (most tasks take any link)
        """Refuse links that it cannot work on."""

    def why_ignored(self, name: str) -> str | None:
        """Why a parameter has no effect on this task, whatever the link."""
        return 'only task = "response" has a time' if name == "time" else None

    def why_unused(self, name: str, structure: Structure, given: Collection[str]) -> str | None:
        """Why it has none on this task's results, for links of this structure."""
        if name in self.reads:
            return None
        return self.why_ignored(name) or usage.why_unused(name, structure, given)

    def depends_on(
        self, name: str, structure: Structure, given: Collection[str], results: Collection[str]
    ) -> bool:
        """Whether these of its results do, on a parameter that the link uses."""
        return not self.why_ignored(name)

    def why_not_storable(self) -> str | None:
        """Set if it holds functions of the user's."""
        return None

    def identity(self, link: "Batch") -> "Identity":
        """Of those functions, on links like this one."""
        raise NotImplementedError

    # Planning it.

    def seconds(self, cost: Cost, structure: Structure, rows: Rows) -> float:
        """A rough cost of one row on one core."""
        return cost.total

    def compile_seconds(self, plainest: float) -> float:
        """Given what the plainest task takes."""
        return plainest

    def memory_multiple(self, structure: Structure) -> float:
        """How many times the model's memory it takes, as derivatives do."""
        return 1

    def widest_tile(self, room: int, accelerator: bool) -> int:
        """How many rows it takes at once, where there is room for so many plain links."""
        return room

    @property
    def shares_arrivals(self) -> bool:
        """Whether `compute` uses `Prepared.arrivals`, and nothing else of the channel."""
        return False

    def beside_the_law(self, after_the_law: Collection[str]) -> set[str]:
        """The parameters in which rows may differ and still share a law, given those of its count model."""
        return set(after_the_law) if self.shares_arrivals else set()

    def simplified(self, structure: Structure) -> Structure:
        """Without what has no effect, so that more rows share a kernel."""
        read = {*self.reads, *(name for entry in self.formulas for name in entry.formula.names)}
        topology = topology_of(structure)
        idle = {"detector_memory": not remembers(structure), "alphabet": structure.modulation == ON_OFF}
        idle["decoder"] = structure.code == NO_CODE
        idle["samples"] = not (self.counts_molecules and structure.channel_model.is_passive)
        idle["release"] = "release" not in structure.channel_model.choices
        idle["fusion"] = topology.has_votes(structure) or not topology.has_several_receivers
        defaults: dict[str, Any] = {
            name: PARAMETERS[name].default for name in idle if idle[name] and name not in read
        }
        return structure._replace(**defaults)

    @property
    def takes_padding(self) -> bool:
        """Whether `compute` gives the same on a padded batch."""
        return not any(name in STRUCTURE for entry in self.formulas for name in entry.formula.names)

    @property
    def formulas(self) -> tuple[Derived, ...]:
        """Those that `compute` works out again, because it moves what they depend on."""
        return ()

    # Running it.

    def row_data(
        self, links: Iterator[Mapping[str, Value]], labels: Sequence[np.ndarray]
    ) -> np.ndarray | None:
        """Anything that `compute` needs for each row. `links` gives the parameters that are not typical."""
        return None

    def for_kernel(self) -> Self:
        """Without the settings that reach `compute` as `row_data`, so that they need no new kernel."""
        return self

    @abstractmethod
    def compute(self, link: "Batch", prepared: Prepared) -> "dict[str, Array]":
        """Pure JAX, giving at least `columns`. Import the computation here."""

    def sequel_columns(self) -> Collection[str]:
        """If there are any, `compute` only prepares a row, and its `sequel` finishes it."""
        return ()

    def sequel(self, structure: Structure, carried: Any, row_data: np.ndarray, workshop: Workshop) -> Columns:
        """Those columns, from what `compute` gave as `CARRIED`: arrays with a row on each first axis."""
        raise NotImplementedError

    def doubts(self, results: Columns) -> Counter[str]:
        """How many rows hold something that the user must not overlook, by what is to be said of them."""
        return Counter()
