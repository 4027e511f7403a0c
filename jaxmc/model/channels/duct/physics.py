"""A molecule's place along the tube is 2vt(1 - Ū) + N(0, 2Dt), and the law of Ū is a `mixture`.

So the cloud is a sum of Gaussian ones, and of a plateau with Gaussian edges. Each has a closed form in the
receiver, however short that is and however little the molecules diffuse.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from ....numerics.loops import sum_over_slots
from ....numerics.special import NORMAL_PEAK, at_least, gaussian, inverse_root, safe, scaled_tail
from ..physics import Inputs, Medium, SampledPhysics, Tube
from .mixture import Mixture, from_the_axis, mixture_at, sides, table_of

_NARROW = 0.03  # of the diffusion's deviation: a narrower plateau would cancel, and is as good as normal


def diffusion_in(inputs: Inputs) -> Array:
    """Pure flow takes one so small that it blurs a front by no more than an atom in a second."""
    return at_least(inputs["diff_molecule"], 1e-30 if inputs["diff_molecule"].dtype == "float64" else 1e-20)


def _shares(near: Array, length: Array, centre: Array, variance: Array) -> tuple[Array, Array]:
    """What the receiver holds of a Gaussian cloud; and of a density that falls from 1 to 0 across that."""
    gaps = jnp.stack([near - centre, near + length - centre])
    is_ahead, z = gaps > 0, jnp.where(gaps > 0, gaps, -gaps) * inverse_root(variance)
    height, tail = gaussian(z), scaled_tail(z)
    beyond, softening = height * jnp.where(is_ahead, tail, -tail), height * (NORMAL_PEAK - z * tail)
    holds_the_centre = is_ahead[1] & ~is_ahead[0]
    sharp = jnp.where(holds_the_centre, -gaps[0], ~is_ahead[0] * length)
    # The two tails cancel across a receiver that is short beside the cloud, so that takes the trapezoid rule.
    across = length * inverse_root(variance)
    cloud = jnp.where(
        across < jnp.finfo(across.dtype).eps ** (1 / 3),
        across * NORMAL_PEAK * (height[0] + height[1]) / 2,
        holds_the_centre + (beyond[0] - beyond[1]),
    )
    return cloud, sharp + jnp.sqrt(variance) * (softening[0] - softening[1])


def _plateau_as_a_normal(mixture: Mixture) -> tuple[Array, Array]:
    """Its mean and its deviation."""
    (first, last), squares = mixture.centre[:2], mixture.deviation[:2] ** 2
    is_resolved = last > first  # in float32, the edges meet far out in a stream's tail
    shift = is_resolved * (squares[1] - squares[0]) / safe(2 * (last - first), is_resolved)
    variance = (last - first) ** 2 / 12 + (squares[0] + squares[1]) / 2 - shift**2
    return (first + last) / 2 + shift, jnp.sqrt(variance)


@dataclass
class DuctPhysics(SampledPhysics):
    release: str

    def response(self, t: Array, inputs: Inputs) -> Array:
        # In units of the distance, and mirrored if the flow runs away from the receiver.
        inverse, is_away = 1 / inputs["distance"], inputs["flow"] < 0
        spread, length = jnp.sqrt(diffusion_in(inputs)) * jnp.sqrt(t), inputs["receiver_length"] * inverse
        diffusion, travel = 2 * (spread * inverse) ** 2, 2 * inputs["flow"] * t * inverse
        near, travel = jnp.where(is_away, -1 - length, 1), jnp.where(is_away, -travel, travel)
        root = jnp.broadcast_arrays(jnp.minimum(spread / inputs["duct_radius"], 1e9), travel, length)[0]
        centre, deviation, weight = mixture = mixture_at(root, table_of(self.release), self.release != "axis")
        of_edges = None
        if self.release != "axis":
            side, width = sides(len(centre), root), travel * (centre[1] - centre[0])
            is_wide, is_edge = width**2 > _NARROW**2 * diffusion, side != 0
            centre, deviation = (
                jnp.where(is_edge & ~is_wide, one, each)
                for one, each in zip(_plateau_as_a_normal(mixture), (centre, deviation), strict=True)
            )
            of_edges = weight * side * (is_wide / safe(width, is_wide))
            weight *= jnp.where(is_edge, 0.5 * ~is_wide, 1)
        cloud, edge = _shares(near, length, travel * (1 - centre), diffusion + (travel * deviation) ** 2)
        inside = sum_over_slots(weight * cloud + (0 if of_edges is None else of_edges * edge))
        return -at_least(-at_least(inside, 0), -1) * jnp.exp(-inputs["decay_rate"] * t)

    def near_peak(self, duration: Array, inputs: Inputs) -> Array:
        """When molecules from the axis reach the receiver's middle."""
        diffusion, middle = diffusion_in(inputs), inputs["distance"] + inputs["receiver_length"] / 2

        def refined(_: Array, time: Array) -> Array:
            slowness = from_the_axis(jnp.sqrt(diffusion * time) / inputs["duct_radius"])[0]
            speed = jnp.sqrt(
                (2 * inputs["flow"] * (1 - slowness)) ** 2 + 4 * diffusion * inputs["decay_rate"]
            )
            return middle * middle / (diffusion + jnp.hypot(diffusion, speed * middle))

        return lax.fori_loop(0, 8, refined, jnp.zeros_like(middle))

    def medium(self, link: Inputs) -> Medium:
        tube = Tube(link["duct_radius"], link["receiver_length"], self.release == "axis")
        return Medium(False, link["flow"], link["decay_rate"], tube=tube)
