"""The named tuples that `evaluate` and `capacity` give."""

from collections import namedtuple
from collections.abc import Mapping
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..link.columns import ADDED

LOG_P_ERROR = "log_p_error"


class _WithLogarithm(tuple):
    """A program may unpack the tuple, so `log_p_error` stands beside it. To JAX it is one more leaf."""

    def __getattr__(self, name: str) -> Array:
        if name != LOG_P_ERROR:
            raise AttributeError(f"these results have no {name!r}")
        # Of a capacity, or of a tuple that the user has changed. JAX would round NumPy's float64.
        with np.errstate(divide="ignore"):
            return (jnp if isinstance(self.p_error, Array) else np).log(self.p_error)

    def __reduce__(self: Any) -> tuple[Any, ...]:
        return _made, (type(self).__name__, self._asdict() | vars(self))


@cache
def _kind(name: str, fields: tuple[str, ...]) -> Any:
    plain = namedtuple(name, [field for field in fields if field != LOG_P_ERROR])  # type: ignore[misc]
    kind: Any = type(name, (plain, _WithLogarithm), {"__module__": __name__})
    jax.tree_util.register_pytree_with_keys(
        kind,
        lambda x: ([(jax.tree_util.GetAttrKey(field), getattr(x, field)) for field in fields], None),
        lambda _, leaves: _made(name, dict(zip(fields, leaves, strict=True))),
    )
    return kind


def _made(name: str, results: Mapping[str, Any]) -> Any:
    made = _kind(name, tuple(results))(*(x for field, x in results.items() if field != LOG_P_ERROR))
    vars(made).update({field: x for field, x in results.items() if field == LOG_P_ERROR})
    return made


def named(usual: Any, results: Mapping[str, Array]) -> Any:
    """The fields of the `usual` tuple, and any that this link adds. One that means nothing for it is NaN."""
    fields = (*usual._fields, *(name for name in (*ADDED, LOG_P_ERROR) if name in results))
    return _made(
        usual.__name__, {x: results[x] if x in results else jnp.nan * results["rate"] for x in fields}
    )
