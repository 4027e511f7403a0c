"""The public functions of a `Link`. They are pure JAX.

A traced value cannot raise an error. So under `jit` or `grad`, a parameter outside its range gives NaN.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..errors import InputError, place, show, warn
from ..link import checks, rules
from ..link.assumed import check_has_thresholds, parse_assumed
from ..link.checks import is_traced
from ..link.columns import ADDED, added_metrics
from ..link.link import (
    Link,
    flattened,
    missing,
    numeric_fields,
    parameters_of,
    set_names,
    structure_of,
    updated,
)
from ..link.usage import OF_A_CHANNEL, response_needs_the_slot
from ..model.channels.ring.geometry import OF_A_RING
from ..model.core.parameters import Setting
from ..model.core.status import STATUS
from ..model.core.streams import NEAR
from ..model.core.structure import Assumed
from ..model.core.thresholds import smoothed
from ..model.metrics import capacity as search
from ..model.metrics.results import Metrics, metrics, symbol_information, with_status
from ..model.paper import hitting_time_density
from ..model.pipeline.batch import Batch
from ..model.pipeline.receiving import Receivers, arrivals_of
from ..model.pipeline.schemes import check_formula, check_prior_is_free, check_smooth, empty_metrics
from ..model.topologies import hop_count, topology_of
from ..numerics import widening
from ..numerics.special import safe
from ..parameters import values
from ..tasks.optimize.settings import Goal, parse_goal
from ..tasks.optimize.task import Optimize
from .calling import as_floats, call, checked, in_float64, of_the_channel
from .results import LOG_P_ERROR, named

if TYPE_CHECKING:
    from optax import GradientTransformation

Solved = tuple[Array, dict[str, Array]]  # a status, and results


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
    _results: Mapping[str, Array]

    def __getattr__(self, name: str) -> Array:
        try:
            return vars(self)["_results"][name]
        except KeyError:
            raise AttributeError(f"an optimum has no result {name!r}") from None

    def __dir__(self) -> list[str]:
        return ["link", *self._results]

    def __repr__(self) -> str:
        return f"Optimum({', '.join(f'{name}={value}' for name, value in self._results.items())})"


jax.tree_util.register_dataclass(Optimum, data_fields=["link", "_results"], meta_fields=[])


def _hop_number(link: Link, hop: int) -> int:
    count = hop_count(structure_of(checked(link)))
    return values.whole("hop", hop, -count, count - 1) % count


def _in_use(link: Batch, results: Mapping[str, Array], usual: tuple[str, ...]) -> Solved:
    wanted = (*usual, *added_metrics([link.structure]))
    return results[STATUS], {
        name: results[name] for name in wanted if name not in empty_metrics(link.structure)
    }


def _with_formula(link: Link, assumed: Assumed | None = None) -> Link:
    check_formula(structure_of(checked(link))._replace(assumed=assumed))
    return link


def assumed_for(
    link: Link, section: Mapping[str, Any] | None, bounds: rules.Bounds = rules.NO_BOUNDS
) -> Assumed | None:
    with place("assumed"):
        if assumed := parse_assumed(section, parameters_of(checked(link))):
            structure, fields = structure_of(link)._replace(assumed=assumed), numeric_fields(link)
            check_has_thresholds(structure, "threshold" in {*fields, *bounds} - set(assumed.record()))
            checks.check_assumed(structure, fields, jnp.result_type(float).name, bounds)
    return assumed


def _evaluate(link: Batch, smooth: bool) -> Solved:
    def solved(link: Batch) -> Solved:
        link = smoothed(link) if smooth else link
        status, found = _in_use(link, metrics(link, arrivals_of(link)), Metrics._fields)
        error = found["p_error"]
        return status, found | {
            LOG_P_ERROR: jnp.where(error == 0, -jnp.inf, jnp.log(safe(error, error != 0)))
        }

    # Exact error rates go far below float32's range, and their logarithms must not.
    return solved(link) if link.has_fixed_loops else widening.in_float64(solved, link)


@in_float64
def evaluate(link: Link, *, assumed: Mapping[str, Any] | None = None, smooth: bool = False) -> Metrics:
    """A link's error rates and information rate, at its own β.

    Args:
        link: one link, or a batch.
        assumed: the values that the destination chooses its thresholds for, where they are not the link's.
        smooth: give the smooth curve through the scallops of whole counts, for a descent of your own.

    Returns:
        A named tuple of arrays of `link.shape`: the probabilities `p_detect`, `p_miss`, `p_false_alarm` and
        `p_error`, then `rate` (bit/slot) and `throughput` (bit/s). A fixed detector adds `threshold_opt`,
        `csk` or `mosk` adds `p_bit_error`, and `amplify` adds `relay_molecules`. With more than two symbols,
        the first three are NaN. The attribute `log_p_error` is the natural logarithm of `p_error`.

    >>> import jaxmc
    >>> link = jaxmc.Link(preset="paper", molecules=30)
    >>> print(f"{jaxmc.evaluate(link).p_error:.4f}")
    0.1306
    """
    believed = assumed_for(link, assumed)
    if smooth := values.flag("smooth", smooth):
        check_smooth(structure_of(checked(link))._replace(assumed=believed), set_names(link))
    return named(Metrics, call(_evaluate, _with_formula(link, believed), smooth, assumed=believed, pads=True))


def _capacity(link: Batch, _: None) -> Solved:
    return _in_use(link, search.capacity(link, arrivals_of(link)), search.Capacity._fields)


@in_float64
def capacity(link: Link) -> search.Capacity:
    """The greatest information rate over the prior β.

    Args:
        link: one link, or a batch. Its own `beta` is ignored.

    Returns:
        A named tuple of arrays of `link.shape`: `capacity` (bit/slot), `beta_opt`, and the results of
        `evaluate` there.

    >>> import jaxmc
    >>> link = jaxmc.Link(preset="paper")
    >>> print(f"{jaxmc.capacity(link).capacity:.4f}")
    0.6567
    """
    check_prior_is_free(structure_of(_with_formula(link)))
    return named(search.Capacity, call(_capacity, link, pads=True))


def _density(link: Batch, hop: int, t: Array, emission: Array) -> tuple[Array, Array]:
    density = hitting_time_density(link, jnp.where(t <= 0, link.slot_duration, t), emission, hop)
    return of_the_channel(link, jnp.where(t <= 0, 0, density))


@in_float64
def hitting_time_pdf(
    link: Link, t: ArrayLike | Sequence[float], emission: ArrayLike | Sequence[int] = 0, *, hop: int = -1
) -> Array:
    """The density of absorption `t` seconds after release: Eq. (1) on the mobile channel.

    Args:
        link: one link, or a batch.
        t: seconds since release. The density is 0 for `t` ≤ 0.
        emission: which of the frame's emissions, from 0.
        hop: which hop, from 0; the default is the last.

    Returns:
        The density per second, in the shape that `t`, `emission` and the link broadcast to.

    >>> import jaxmc
    >>> jaxmc.hitting_time_pdf(jaxmc.Link(preset="paper"), [0.001, 0.01, 0.1]).shape
    (3,)
    """
    if structure_of(checked(link)).channel_model.is_passive:
        raise InputError(
            'a passive receiver absorbs nothing, so it has no hitting time; see task = "response"'
        )
    for name, value, low in (("t", t, -np.inf), ("emission", emission, 0)):
        if not is_traced(value):
            array = np.asarray(value)
            if array.dtype.kind not in "iuf" or not np.all(np.isfinite(array) & (array >= low)):
                raise InputError(
                    f"{name} = {show(value)} must be finite numbers" + ", at least 0" * (low == 0)
                )
    return call(
        _density,
        link,
        _hop_number(link, hop),
        as_floats("t", t),
        as_floats("emission", emission),
        counts=False,
        lacking=missing(link) & {"slot_duration"} if response_needs_the_slot(structure_of(link)) else (),
    )


def _probabilities(link: Batch, setting: tuple[int, int]) -> tuple[Array, Array]:
    hop, lags = setting
    q = link.response(hop).over_lags(jnp.arange(lags)).swapaxes(0, 1)
    return of_the_channel(link, jnp.broadcast_to(q, (link.slots, *q.shape[1:])))


@in_float64
def arrival_probabilities(link: Link, *, hop: int = -1) -> Array:
    """The probability that a molecule is counted `lag` whole slots after its release.

    Args:
        link: one link, or a batch.
        hop: which hop, from 0; the default is the last.

    Returns:
        Probabilities, `[*link.shape, emission, lag]`. A link with no `slots` has one emission, and lags up
        to its `channel_memory`, or else to 200.

    >>> import jaxmc
    >>> link = jaxmc.Link(preset="paper")
    >>> print(f"{jaxmc.arrival_probabilities(link)[0].sum():.4f}")
    0.8893
    """
    number, memory = _hop_number(link, hop), link.channel_memory
    is_limited = memory is not None and not is_traced(memory) and np.isfinite(memory).all()
    lags = link.slots or 1 + (int(np.max(memory)) if is_limited else NEAR)
    return call(
        _probabilities, link, (number, lags), counts=False, lacking=missing(link) & {*OF_A_CHANNEL, "slots"}
    )


def _details(link: Batch, hop: int) -> tuple[Array, SlotDetails]:
    result, emitters = Receivers(link, arrivals_of(link), each_slot=True).combined()
    if hop + 1 < hop_count(link.structure):
        result = jax.tree.map(lambda x: x[hop + 1], emitters)
    (decision, moments), rates = result.hop, result.relayed.rates.binary
    assert moments is not None
    details = SlotDetails(*moments, decision.threshold[:, 0, 0], *rates[:3], symbol_information(link, result))
    found = with_status(details._asdict(), result.status, link.beta)
    return found.pop(STATUS), SlotDetails(**found)


@in_float64
def slot_details(link: Link, *, hop: int = -1) -> SlotDetails:
    """What happens to each symbol at one hop's receiver.

    Args:
        link: one link, or a batch.
        hop: which hop, from 0; the default is the last.

    Returns:
        A named tuple of arrays, `[*link.shape, slots]`. In molecules: the count's `mean0` and `var0` when the
        emitter is silent, `mean1` and `var1` when it sends, and the `threshold` (±inf for a constant
        decision). For the source's symbol: `p_detect`, `p_miss`, `p_false_alarm` and `information` (bits).

    >>> import jaxmc
    >>> print(jaxmc.slot_details(jaxmc.Link(preset="paper")).mean0[0])
    10.0
    """
    if not (structure := structure_of(_with_formula(link))).is_plain:
        raise InputError(
            f'slot_details has one threshold for each slot, and detector = "{structure.detector}" with '
            f'modulation = "{structure.modulation}" has none or several; use evaluate, or transmit'
        )
    if topology_of(structure).amplifies and _hop_number(link, hop) == 0:
        raise InputError("an amplifying relay decides nothing, so only the last hop has details")
    return call(_details, link, _hop_number(link, hop))


def _optimize(link: Batch, goal: Goal) -> Solved:
    from ..tasks.optimize.compute import solve  # optax takes a second to import

    best, results = solve(link, goal)
    spare = set(ADDED) - {*added_metrics([link.structure]), *goal.metrics}
    results = {name: x for name, x in results.items() if name not in (*spare, *empty_metrics(link.structure))}
    chosen = {free.name: best.named[free.name] for free in goal.free}
    return results.pop(STATUS), results | {
        f"{k}_opt": v.values.T if isinstance(v, values.PerSlot) else v for k, v in chosen.items()
    }


@in_float64
def optimize(
    link: Link,
    *,
    maximize: str | Callable[[Link], Array] | None = None,
    minimize: str | Callable[[Link], Array] | None = None,
    free: Mapping[str, Any] | None = None,
    subject_to: Mapping[str, Mapping[str, float]] | None = None,
    over: Mapping[str, Any] | None = None,
    combine: str | None = None,
    assumed: Mapping[str, Any] | None = None,
    optimizer: "GradientTransformation | None" = None,
    starts: int | None = None,
    steps: int | None = None,
) -> Optimum:
    """The best design within bounds. The arguments are those of a study's `[optimize]` section.

    Args:
        link: one link, or a batch. It gives whatever is not free.
        maximize, minimize: one of them; a metric's name, a formula, or your own JAX function of a `Link`.
        free: `{parameter: [low, high]}`, in SI or as text with a unit.
        subject_to: `{metric or formula: {"min": ..., "max": ...}}`.
        over: `{parameter: [values]}`. The one design must serve every combination of them.
        combine: "worst" (the default) or "mean", over those.
        assumed: as for `evaluate`.
        optimizer: any optax optimiser. The default, L-BFGS, needs no tuning.
        starts: how many descents to make; 4 by default.
        steps: the most evaluations in each; 2,000 by default.

    Returns:
        The best `link`, with its metrics, `converged`, `feasible` and each `<name>_opt` (SI) as attributes.
        They have `link.shape`, and then `slots` if the parameter is free slot by slot.

    >>> import jaxmc
    >>> link = jaxmc.Link(preset="paper")
    >>> best = jaxmc.optimize(link, maximize="rate", free={"beta": [0.05, 0.95]})
    >>> print(f"{best.rate:.3f}")
    0.657
    """
    settings: dict[str, object] = {
        "maximize": maximize,
        "minimize": minimize,
        "free": free,
        "subject_to": subject_to,
    }
    settings |= {"over": over, "combine": combine, "optimizer": optimizer, "starts": starts, "steps": steps}
    given = {key: value for key, value in settings.items() if value is not None}
    structure = structure_of(checked(link))
    goal = parse_goal(given, parameters_of(link), [0 if structure.is_steady else structure.slots])
    task = Optimize(goal)
    # The room for a link goes by its values, so one that is free must not stay unlimited.
    searched = {name: low for name, (low, _) in task.bounds().items()} | {n: min(x) for n, x in goal.over}
    link = (
        updated(link, {n: x for n, x in searched.items() if n in OF_A_RING})
        if set(searched) & set(OF_A_RING)
        else link
    )
    fields = numeric_fields(link)
    structure = structure_of(link)._replace(assumed=(believed := assumed_for(link, assumed, task.bounds())))
    checks.check_rules(task.rules(jnp.result_type(float).name), structure, fields, task.bounds())
    task.check_goal([structure], {*set_names(link), *["slots"] * bool(link.slots)})
    checks.check_used(dict(goal.over), structure, fields | {name: np.array(x) for name, x in goal.over})
    identity = None
    if goal.has_own_code:
        identity = task.identity(
            jax.tree.map(lambda x: jnp.zeros((1, *x.shape[1:]), x.dtype), flattened(link, link.shape))
        )
    lacking = missing(link, structure) - set(task.chooses)
    results = call(_optimize, link, goal, lacking=lacking, identity=identity, assumed=believed)
    best: dict[str, Setting] = {f.name: results[f"{f.name}_opt"] for f in goal.free}
    best |= {f.name: values.PerSlot(results[f"{f.name}_opt"]) for f in goal.free if f.slots}
    if not is_traced(results) and not np.all(results["feasible"]):
        warn("no design within the bounds meets every limit; the result is the one that comes nearest")
    return Optimum((updated if is_traced((link, results)) else _replaced)(link, best), results)


def _replaced(link: Link, changes: Mapping[str, object]) -> Link:
    return link.replace(**changes)
