"""JAX, for modules that help and errors must import without starting it. It loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Array", "jax", "jnp", "lax"]


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> object:
        if attribute.startswith("_"):  # tools that inspect a module's names must not start JAX
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax import Array, lax
else:
    jax, jnp, lax = map(_Module, ("jax", "jax.numpy", "jax.lax"))
    Array = type("Array", (), {})  # for annotations only
