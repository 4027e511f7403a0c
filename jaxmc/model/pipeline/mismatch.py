"""A receiver that assumes another link: it takes that link's thresholds, and meets the true link's counts."""

from dataclasses import replace

import jax.numpy as jnp

from ..core.results import LinkResult
from ..detectors.given import THRESHOLDS
from .batch import Batch
from .derived import rederived
from .schemes import as_assumed


def assumed_link(link: Batch) -> Batch:
    assert link.structure.assumed is not None and link.assumed_solver is not None
    values, _, formulas = link.structure.assumed
    other = replace(
        link, structure=as_assumed(link.structure), solver=link.assumed_solver, assumed_solver=None
    )
    return rederived(
        other.updated({name: jnp.full_like(link.beta, value) for name, value in values}), formulas
    )


def at_thresholds_of(link: Batch, assumed: LinkResult) -> Batch:
    """Where those could not be found, any will do: the status says so."""
    thresholds = jnp.where(assumed.status == 0, assumed.hop.decision.threshold, 0)
    return link.updated({THRESHOLDS: jnp.moveaxis(thresholds, -1, 0)})
