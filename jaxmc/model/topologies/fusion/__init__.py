"""One emitter, several equal receivers, and a centre that decides for them.

The sum of their counts is one receiver's count of a larger burst. Only votes need formulas of their own:

    votes      from each receiver's tails to the centre's, and the search for their one threshold
    gaussian   the tails, where what all receivers hear is one normal
    patterns   where it is each pattern of symbols: `exact` and `binomial` have the tails given one
"""

from collections.abc import Callable, Collection
from math import inf
from typing import TYPE_CHECKING

from ....numerics.lazy import Array, jax, jnp, lax
from ...channels.ring import competes
from ...channels.ring.geometry import RING_RADIUS
from ...core.parameters import LinkParameters
from ...core.structure import Extents, Structure
from ...statistics import COUNT_MODELS
from ..base import Draws, Parameters, check_is_on_off
from ..direct import Direct
from .rules import CODE, CODES, RECEIVERS, REPORT_ERROR, RULE, votes_needed

if TYPE_CHECKING:
    from ...statistics.solver import CountSolver

_OF_ONE_RECEIVER = ("molecules", "source_molecules", "interferer_molecules", "noise_mean", "noise_var")


class Fusion(Direct):
    name = "fusion"
    parameters = (RECEIVERS, RULE, REPORT_ERROR, RING_RADIUS)
    is_network = has_several_receivers = True

    def has_votes(self, structure: Structure) -> bool:
        return structure.fusion != "sum"

    def check(self, structure: Structure) -> None:
        check_is_on_off(structure, "its receivers share one threshold")

    def sized(self, structure: Structure, extents: Extents) -> Structure:
        is_alone = (extents(RING_RADIUS.name) or (0, 0))[0] == inf
        return structure._replace(has_ring=competes(structure.channel_model) and not is_alone)

    def why_unused(self, name: str, structure: Structure, given: Collection[str]) -> str | None:
        if name == RING_RADIUS.name and not competes(structure.channel_model):
            return "only absorbing spheres compete for molecules"
        if name == REPORT_ERROR.name and not self.has_votes(structure):
            return "a sum has no votes"
        return super().why_unused(name, structure, given)

    def why_no_formula(self, structure: Structure) -> str | None:
        if COUNT_MODELS[structure.statistics].follows_motion(structure):
            return "between moving nodes, several receivers have a formula under gaussian statistics only"
        return None

    def constants(self, structure: Structure) -> dict[str, float]:
        return {CODE: float(CODES.get(structure.fusion, structure.fusion))}

    def solvers(self, structure: Structure) -> tuple[str, ...]:
        return ("votes",) if self.has_votes(structure) else super().solvers(structure)

    def solver(self, statistics: str, name: str) -> "CountSolver":
        if name != "votes":
            return super().solver(statistics, name)
        from .exact import ExactVotes
        from .gaussian import GaussianVotes

        return GaussianVotes() if COUNT_MODELS[statistics].is_the_papers else ExactVotes()

    def for_formulas(self, link: Parameters) -> Parameters:
        if self.has_votes(link.structure) or self.why_no_formula(link.structure):
            return link
        receivers = link.receivers
        totals = jax.tree.map(
            lambda x: (x.T * receivers).T, {name: link.values[name] for name in _OF_ONE_RECEIVER}
        )
        return link.updated(totals)

    def simulated(self, link: LinkParameters) -> dict[str, Array]:
        return {row.name: link.values[row.name] for row in (RECEIVERS, REPORT_ERROR)} | {
            CODE: votes_needed(link)
        }

    def gathered(self, structure: Structure, draws: Draws, counts_of: Callable[[Array], Array]) -> Array:
        def report(receiver: Array) -> Array:
            counts = counts_of(receiver)
            if not self.has_votes(structure):
                return counts
            is_flipped = draws.by_chance(draws.settings[REPORT_ERROR.name], counts.shape, receiver)
            vote = (draws.relayed(0, counts)[:, None] > 0) ^ is_flipped
            return vote + 0 * counts

        nothing = jnp.zeros_like(jax.eval_shape(counts_of, jnp.array(0)))
        receivers = jnp.nan_to_num(draws.settings[RECEIVERS.name]).astype(int)
        total = lax.fori_loop(0, receivers, lambda receiver, total: total + report(receiver), nothing)
        return total - draws.settings[CODE] + 0.5 if self.has_votes(structure) else total

    def transmit(self, structure: Structure, symbols: Array, draws: Draws) -> tuple[Array, Array]:
        return self.gathered(
            structure, draws, lambda number: draws.counts(0, symbols, receiver=number)
        ), symbols
