"""A loop that XLA compiles as one function is still the same function."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxmc.numerics.joining import as_one_function

STEPS = {
    "plain": lambda x: jnp.sin(x) + 1,
    "a large sum": lambda x: x + x.sum(1, keepdims=True) / 200,
    "a product": lambda x: x @ x / 200,
    "a scatter": lambda x: x.at[jnp.arange(3) * 2, 0].add(1),
    "a sort": jnp.sort,
}


def looped(step, is_joined):
    def function(x, unused):
        def loop():
            return lax.fori_loop(0, 3, lambda _, state: (step(state[0]), state[1]), (x, unused))[0]

        return (as_one_function(loop) if is_joined else loop()).sum()

    return function


@pytest.mark.parametrize("name", STEPS)
def test_only_what_xla_can_join_is_joined(name, x64):
    given = np.random.default_rng(0).random((100, 100)), 1.0
    lowered = jax.jit(looped(STEPS[name], True)).lower(*given)
    assert ("small_call" in lowered.as_text()) == (name == "plain")
    assert lowered.compile()(*given) == pytest.approx(float(looped(STEPS[name], False)(*given)), rel=1e-12)


def test_derivatives_and_maps_pass_through(x64):
    def slope(function):
        return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))[1]

    def curvatures(is_joined):
        return jax.jit(jax.vmap(slope(slope(partial(looped(STEPS["plain"], is_joined), unused=1)))))(
            jnp.arange(3.0)
        )

    np.testing.assert_allclose(curvatures(True), curvatures(False), rtol=1e-12)
