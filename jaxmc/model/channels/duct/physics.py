"""A molecule's place along the tube is 2vt(1 - Ū) + N(0, 2Dt), and the law of Ū is a `mixture`.

So the cloud is a sum of Gaussian ones, and of a plateau with Gaussian edges. Each has a closed form in the
receiver, however short that is and however little the molecules diffuse.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from ....numerics.loops import sum_over_slots
from ....numerics.special import NORMAL_PEAK, at_least, gaussian, inverse_root, safe, scaled_tail, tails
from ..physics import Inputs, Medium, SampledPhysics, Tube
from .mixture import Normals, from_the_axis, mixture_at, table_of

_NARROW = 0.03  # of the diffusion's deviation: a narrower plateau would cancel, and is as good as normal


def _inside(near: Array, length: Array, centre: Array, variance: Array) -> Array:
    """The share of a Gaussian cloud in the receiver, from whichever tail keeps its digits."""
    inverse, gap = inverse_root(variance), near + length / 2 - centre
    gap = jnp.where(gap < 0, -gap, gap)
    return tails((gap - length / 2) * inverse)[0] - tails((gap + length / 2) * inverse)[0]


def _of_the_plateau(near: Array, length: Array, edges: Normals, diffusion: Array, travel: Array) -> Array:
    """Times its width. It is what lies behind its front edge, less what lies behind the back one."""
    centre, variance = travel * (1 - edges.centre), diffusion + (travel * edges.deviation) ** 2
    gaps = jnp.stack([near - centre, near + length - centre])
    z = jnp.where(gaps > 0, gaps, -gaps) * inverse_root(variance)
    softening = jnp.sqrt(variance) * gaussian(z) * (NORMAL_PEAK - z * scaled_tail(z))
    behind = jnp.where(gaps[0] > 0, 0, jnp.where(gaps[1] > 0, -gaps[0], length)) + softening[0] - softening[1]
    return behind[0] - behind[1]


def _as_a_normal(edges: Normals) -> Normals:
    """With the plateau's mean and variance."""
    (first, last), squares = edges.centre, edges.deviation**2
    shift = (squares[1] - squares[0]) / (2 * (last - first))
    variance = (last - first) ** 2 / 12 + (squares[0] + squares[1]) / 2 - shift**2
    return Normals((first + last) / 2 + shift, jnp.sqrt(variance), edges.weight)


@dataclass
class DuctPhysics(SampledPhysics):
    release: str

    def response(self, t: Array, inputs: Inputs) -> Array:
        # In units of the distance, and mirrored if the flow runs away from the receiver.
        inverse, is_away = 1 / inputs["distance"], inputs["flow"] < 0
        spread, length = jnp.sqrt(inputs["diff_molecule"] * t), inputs["receiver_length"] * inverse
        diffusion, travel = 2 * (spread * inverse) ** 2, 2 * inputs["flow"] * t * inverse
        near, travel = jnp.where(is_away, -1 - length, 1), jnp.where(is_away, -travel, travel)
        root = jnp.broadcast_arrays(jnp.minimum(spread / inputs["duct_radius"], 1e9), travel, length)[0]
        normals, edges = mixture_at(root, table_of(self.release), self.release != "axis")
        inside = jnp.zeros_like(root)
        if edges is not None:
            width = travel * (edges.centre[1] - edges.centre[0])
            is_wide = width**2 > _NARROW**2 * diffusion
            plateau = _of_the_plateau(near, length, edges, diffusion, travel)
            inside = is_wide * edges.weight * plateau / safe(width, is_wide)
            narrow = _as_a_normal(edges._replace(weight=~is_wide * edges.weight))
            normals = jax.tree.map(lambda some, one: jnp.concatenate([some, one[None]]), normals, narrow)
        clouds = _inside(
            near, length, travel * (1 - normals.centre), diffusion + (travel * normals.deviation) ** 2
        )
        inside += sum_over_slots(normals.weight * clouds)
        return -at_least(-at_least(inside, 0), -1) * jnp.exp(-inputs["decay_rate"] * t)

    def near_peak(self, duration: Array, inputs: Inputs) -> Array:
        """When molecules from the axis reach the receiver's middle."""
        diffusion, middle = inputs["diff_molecule"], inputs["distance"] + inputs["receiver_length"] / 2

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
