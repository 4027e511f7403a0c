"""Parameters, and their values and units as people write them. Nothing here imports JAX."""

from .parameter import Interval, Parameter

__all__ = ["Interval", "Parameter"]
