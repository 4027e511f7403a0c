"""How good each link is, for `[reduce]`."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from ...model.pipeline.batch import Batch
from ...model.pipeline.derived import value_of
from ...study.criteria import Measure
from ...study.reduction import MEETS_LIMITS, SCORE, Selection


def judged(selection: Selection, link: Batch, results: Mapping[str, Array]) -> dict[str, Array]:
    """A higher score is better."""
    named = {name: results[name] if name in results else value_of(link, name) for name in selection.names}

    def value(measure: Measure) -> Array:
        found = results[measure] if isinstance(measure, str) else measure.value(named, jnp)
        return jnp.broadcast_to(found, link.beta.shape)

    score = jnp.zeros_like(link.beta) if selection.objective is None else value(selection.objective)
    meets_limits = jnp.ones(link.beta.shape, bool)
    for metric, upper, bound in selection.limits:
        found = value(metric)
        meets_limits &= found <= bound if upper else found >= bound
        score = jnp.where(jnp.isnan(found), jnp.nan, score)
    return {SCORE: score if selection.maximize else -score, MEETS_LIMITS: meets_limits}
