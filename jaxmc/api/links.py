"""The public functions of a `Link`: pure JAX, at the precision JAX is set to.

A traced value cannot raise an error. So under `jit` or `grad`, a parameter outside its range gives NaN.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..model.channels.user import channel as channels
from ..parameters import values
from ..errors import InputError, show, warn
from ..model import arrivals
from ..model import topology
from ..model import capacity as search
from ..model.channels import physics
from ..model.hops import distinct_hops, hop_count, kind_of
from ..model.link import Link, flattened, in_range, is_traced, numeric_fields, parameters_of, updated
from ..tasks.optimize.settings import parse_optimize
from ..study.usage import Structure, check_design

__all__ = ["arrival_probabilities", "capacity", "evaluate", "hitting_time_pdf", "optimize", "slot_details"]


class SlotDetails(NamedTuple):
    """One hop, symbol by symbol, on the last axis. Rates are relative to the source's symbol."""

    mean0: Array  # of the count when the emitter is silent
    mean1: Array  # and when it sends a burst
    var0: Array
    var1: Array
    threshold: Array  # -inf: always decide 1; +inf: always decide 0
    p_detect: Array
    p_miss: Array
    p_false_alarm: Array
    information: Array  # bits


@dataclass(frozen=True)
class Optimum:
    """The best `link` found. Its metrics, `converged`, `feasible` and each `<name>_opt` are attributes."""

    link: Link
    _results: Mapping[str, Any]

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["_results"][name]
        except KeyError:
            raise AttributeError(f"an optimum has no result {name!r}") from None

    def __dir__(self) -> list[str]:
        return ["link", *self._results]

    def __repr__(self) -> str:
        return f"Optimum({', '.join(f'{name}={value}' for name, value in self._results.items())})"


jax.tree_util.register_dataclass(Optimum, data_fields=["link", "_results"], meta_fields=[])


@partial(jax.jit, static_argnums=(0, 1, 2))
def _batched(
    function: Callable[..., Any], setting: Any, shape: tuple[int, ...], link: Link, *arrays: Array
) -> Any:
    """Run a model function on the flat link, and give its results the batch's shape."""
    flat = flattened(link, shape)
    results = function(
        flat, setting, *(jnp.broadcast_to(x, shape).ravel().astype(flat.beta.dtype) for x in arrays)
    )
    valid = jnp.where(in_range(flat), 1, jnp.nan).astype(flat.beta.dtype)

    def restore(x: Array) -> Array:
        x = x if x.dtype == bool else x * valid
        return jnp.moveaxis(x, -1, 0).reshape((*shape, *x.shape[:-1]))

    return jax.tree.map(restore, results)


def _call(function: Callable[..., Any], link: Link, setting: Any = None, *arrays: Any) -> Any:
    try:
        shape = np.broadcast_shapes(_checked(link).shape, *map(np.shape, arrays))
    except ValueError as error:
        raise InputError(str(error)) from None
    if 0 in shape:
        raise InputError(f"the batch is empty: its shape is {shape}")
    results = _batched(function, setting, shape, link, *arrays)
    leaves = jax.tree.leaves(results)
    if not is_traced(results):
        if any(np.isnan(np.asarray(leaf)).any() for leaf in leaves):
            raise InputError(channels.why_not_finite(link.channel, str(leaves[0].dtype)))
    elif not isinstance(link.channel, str):
        message = channels.why_not_finite(link.channel, str(leaves[0].dtype))
        jax.debug.callback(lambda failed: warn(message) if failed else None, jnp.isnan(leaves[0]).any())
    return results


def _checked(link: Link) -> Link:
    if not isinstance(link, Link):
        raise InputError(f"expected a jaxmc.Link, got {show(link)}")
    return link


def _hop_number(link: Link, hop: int) -> int:
    count = hop_count(_checked(link))
    return values.whole("hop", hop, -count, count - 1) % count


def _evaluate(link: Link, _: None) -> topology.Metrics:
    return topology.metrics(link, arrivals.arrival_sums(link))


def evaluate(link: Link) -> topology.Metrics:
    """`p_detect`, `p_miss`, `p_false_alarm`, `p_error`, `rate` (bit/slot) and `throughput` (bit/s)."""
    return _call(_evaluate, link)


def _capacity(link: Link, _: None) -> search.Capacity:
    return search.capacity(link, arrivals.arrival_sums(link))


def capacity(link: Link) -> search.Capacity:
    """The greatest rate over β: `capacity`, `beta_opt`, and the metrics of `evaluate` there."""
    return _call(_capacity, link)


def _density(link: Link, hop: int, t: Array, emission: Array) -> Array:
    inputs = arrivals.channel_inputs(link, distinct_hops(link)[kind_of(link, hop)], emission)
    early = t <= 0
    return jnp.where(
        early, 0, physics(link.channel).density(jnp.where(early, link.slot_duration, t), **inputs)
    )


def hitting_time_pdf(link: Link, t: Any, emission: Any = 0, *, hop: int = -1) -> Array:
    """The density, per second, of absorption `t` seconds after release: Eq. (1) on the mobile channel.

    It is 0 for `t` ≤ 0. Emissions and hops count from 0, and the default hop is the last. `t` and
    `emission` broadcast with the link.
    """
    for name, value, low in (("t", t, -np.inf), ("emission", emission, 0)):
        if not is_traced(value):
            array = np.asarray(value)
            if array.dtype.kind not in "iuf" or not np.all(np.isfinite(array) & (array >= low)):
                raise InputError(
                    f"{name} = {show(value)} must be finite numbers" + ", at least 0" * (low == 0)
                )
    return _call(_density, link, _hop_number(link, hop), jnp.asarray(t), jnp.asarray(emission))


def _probabilities(link: Link, hop: int) -> Array:
    return arrivals.probabilities(link, distinct_hops(link)[kind_of(link, hop)])


def arrival_probabilities(link: Link, *, hop: int = -1) -> Array:
    """`[..., emission, lag]`: the chance that a molecule is absorbed `lag` whole slots after its release."""
    return _call(_probabilities, link, _hop_number(link, hop))


def _details(link: Link, hop: int) -> SlotDetails:
    sums = arrivals.arrival_sums(link)
    counts, decision, rates = received = topology.reception(link, sums, hop)
    statistics = (counts.mean0, counts.mean1, counts.var0, counts.var1, decision.threshold)
    columns = (*statistics, *rates[:3], topology.symbol_information(link, received))
    return SlotDetails(*(column * topology.soundness(link, sums) for column in columns))


def slot_details(link: Link, *, hop: int = -1) -> SlotDetails:
    """For each symbol at one hop's receiver: means, variances, threshold, rates and information."""
    return _call(_details, link, _hop_number(link, hop))


def _optimize(link: Link, task: Any) -> dict[str, Array]:
    from ..tasks.optimize.compute import solve  # optax takes a second to import

    best, results = solve(link, task)
    chosen = {free.name: getattr(best, free.name) for free in task.free}
    return results | {
        f"{k}_opt": v.values.T if isinstance(v, values.PerSlot) else v for k, v in chosen.items()
    }


def optimize(
    link: Link,
    *,
    maximize: str | Callable[[Link], Any] | None = None,
    minimize: str | Callable[[Link], Any] | None = None,
    free: Mapping[str, Any] | None = None,
    subject_to: Mapping[str, Mapping[str, float]] | None = None,
    optimizer: Any = None,
    starts: int | None = None,
    steps: int | None = None,
) -> Optimum:
    """The best design within bounds. The arguments are those of a study's `[optimize]` section.

    The objective is a metric's name, or your own JAX function of a `Link`. `optimizer` is any optax
    optimiser; the default, L-BFGS, needs no tuning.

    >>> optimize(Link(), maximize="throughput", free={"slot_duration": ["0.1 ms", "1 s"]}).slot_duration_opt
    """
    settings: dict[str, Any] = {
        "maximize": maximize,
        "minimize": minimize,
        "free": free,
        "subject_to": subject_to,
    }
    settings |= {"optimizer": optimizer, "starts": starts, "steps": steps}
    given = {key: value for key, value in settings.items() if value is not None}
    task = parse_optimize(given, parameters_of(_checked(link)), [link.slots])
    concrete = {name: value for name, value in numeric_fields(link).items() if not is_traced(value)}
    extents = {name: values.extent(value) for name, value in concrete.items()}
    check_design(task, [Structure(link.slots, link.topology, link.relays, link.channel)], extents)
    results = _call(_optimize, link, task)
    best = {f.name: results[f"{f.name}_opt"] for f in task.free}
    best |= {f.name: values.PerSlot(best[f.name]) for f in task.free if f.slots}
    if not is_traced(results) and not np.all(results["feasible"]):
        warn("no design within the bounds meets every limit; the result is the one that comes nearest")
    return Optimum((updated if is_traced((link, results)) else _replaced)(link, best), results)


def _replaced(link: Link, changes: Mapping[str, Any]) -> Link:
    return link.replace(**changes)
