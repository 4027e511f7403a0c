"""When a receiver counts: in a window of its slot, or at several samples. This needs no JAX."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, warn
from ..channels import ChannelModel

_MOST_STILL_INSIDE = 0.1


def check_window(window: ArrayLike, slot_duration: ArrayLike) -> None:
    windows, slots = np.broadcast_arrays(window, slot_duration)
    if (long := windows > slots * (1 + 1e-12)).any():
        raise InputError(
            f"counting_window = {windows[long][0]:g} s is longer than the slot; it must be at most "
            f"slot_duration = {slots[long][0]:g} s at every point"
        )


def last_sample(samples: Any, spacing: Any, sample_time: Any) -> Any:
    """Its time in the slot. With no `sample_time`, the first may come almost at once."""
    span = (samples - 1) * spacing
    return span * (1 + 1e-6) if sample_time is None else sample_time + span


def check_samples(
    samples: ArrayLike, spacing: ArrayLike | None, sample_time: ArrayLike | None, slot_duration: ArrayLike
) -> None:
    if np.max(samples, initial=1) == 1:
        return
    if spacing is None:
        raise InputError(
            f"samples = {np.max(samples):g} needs a sample_spacing: the time between two of them"
        )
    counts, spacings, lasts, slots = np.broadcast_arrays(
        samples, spacing, last_sample(np.asarray(samples), spacing, sample_time), slot_duration
    )
    if (late := (counts > 1) & (lasts > slots * (1 + 1e-12))).any():
        raise InputError(
            f"samples = {counts[late][0]:g} at sample_spacing = {spacings[late][0]:g} s reach "
            f"{lasts[late][0]:.4g} s{' from sample_time on' * (sample_time is not None)}, and must all lie "
            f"within slot_duration = {slots[late][0]:g} s at every point"
        )


def warn_if_correlated(channel: ChannelModel, spacing: ArrayLike, values: Mapping[str, ArrayLike]) -> None:
    """`values` are those of the channel's parameters."""
    spacings, *columns = (x.ravel() for x in np.broadcast_arrays(spacing, *values.values()))
    inside = channel.share_still_inside(spacings, dict(zip(values, columns, strict=True)))
    if inside.max(initial=0) > _MOST_STILL_INSIDE:
        warn(
            f"the samples are not independent: {inside.max():.0%} of the molecules in the receiver are still "
            f"there after sample_spacing = {spacings[inside.argmax()]:g} s. The formulas take them to be, so "
            'their error rates are too low; simulate with level = "particles" for the true ones'
        )
