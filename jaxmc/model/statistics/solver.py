"""The formulas of a count model, behind one interface for every modulation and detector."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Protocol, TypeVar

from jax import Array

from ..core.parameters import LinkParameters
from ..core.results import Decision, HopResult
from ..core.status import first_failure
from ..core.thresholds import Thresholds
from ..core.transitions import Rates
from ..signal.impulse_response import Arrivals, ImpulseResponse
from ..signal.received import ReceivedSignal, SlotSignal
from ..signal.taps import taps_of
from .distribution import CountDistribution
from .receiver import Receiver
from .slot_by_slot import ByPattern, SlotBySlot

Link = TypeVar("Link", bound=LinkParameters)
Found = TypeVar("Found")


class Rule(Protocol):
    """How a receiver chooses its thresholds: a detector."""

    @property
    def seeks_least_error(self) -> bool: ...

    def decide(self, link: LinkParameters, counts: CountDistribution, receiver: Receiver) -> Decision: ...


class CountSolver(ABC):
    """`in_slot` is enough. A fast path overrides `distribution`, and may ask for another form of response."""

    is_smooth: ClassVar[bool] = False  # on-off keying's rates have few jumps, so slopes find the best β
    has_fixed_loops: ClassVar[bool] = True  # so it compiles quickly, and JAX can transpose it
    needs_float64: ClassVar[bool] = False  # even in a float32 study

    @abstractmethod
    def in_slot(self, slot: SlotSignal, beta: Array, assumed: Rates) -> ByPattern: ...

    def distribution(self, receiver: Receiver) -> CountDistribution:
        return SlotBySlot(receiver, self.in_slot)

    def distribution_at(self, link: LinkParameters, receiver: Receiver) -> CountDistribution:
        """For a solver that reads more of the link than its signal."""
        return self.distribution(receiver)

    def arrivals(self, response: ImpulseResponse) -> Arrivals:
        """The part of the work that does not depend on β."""
        return taps_of(response)

    def signal(self, receiver: Receiver[ImpulseResponse]) -> ReceivedSignal[Any]:
        """With its response in the form that `distribution` reads."""
        return receiver.signal.with_taps(taps_of(receiver.signal.response))

    def decide(self, link: LinkParameters, receiver: Receiver, rule: Rule) -> HopResult:
        """For a receiver that has that `signal`."""
        counts = self.distribution_at(link, receiver)
        if rule.seeks_least_error and (wanted := Thresholds.asked_by(link)):
            counts = counts.smoothed(receiver.error_weights, wanted)
        decision = rule.decide(link, counts, receiver)
        status = first_failure(receiver.signal.response.status, decision.status)
        has_moments = receiver.each_slot and receiver.is_plain
        return HopResult(decision._replace(status=status), counts.moments() if has_moments else None)

    def solve(self, link: LinkParameters, receiver: Receiver[ImpulseResponse], rule: Rule) -> HopResult:
        return self.decide(link, receiver.with_signal(self.signal(receiver)), rule)

    def over_priors(
        self,
        search: Callable[[Link, "CountSolver", Arrivals], tuple[Found, Array]],
        link: Link,
        arrivals: Arrivals,
    ) -> tuple[Found, Array]:
        """Runs a search over β that ends in a status, with a solver that holds what its probes can share."""
        return search(link, self, arrivals)
