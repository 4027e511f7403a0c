"""Independent receptors at equilibrium with the molecules in a passive receiver."""

from typing import NamedTuple

from jax import Array

from ...numerics.special import at_least, divide


class Receptors(NamedTuple):
    number: Array
    half_bound: Array  # the mean count of molecules in the receiver at which half of them are bound: K·V

    def occupancy(self, molecules: Array) -> tuple[Array, Array]:
        """The probabilities that one is bound, and that it is free."""
        molecules = at_least(molecules, 0)
        return divide(molecules, molecules + self.half_bound), divide(
            self.half_bound, molecules + self.half_bound
        )
