"""What a receiver counts beside the bursts: stray molecules, and an error in counting."""

from typing import NamedTuple

from jax import Array

from ...numerics.special import at_least


class Noise(NamedTuple):
    """The Gaussian part. Its variance grows with the mean count."""

    mean: Array
    variance: Array
    counting_error: Array

    def variance_beside(self, molecules: Array) -> Array:
        return self.variance + self.counting_error * at_least(molecules + self.mean, 0)

    @property
    def is_absent(self) -> Array:
        """But for its mean."""
        return (self.variance == 0) & (self.counting_error == 0)
