"""A branch that is compiled only once it is taken."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxmc.numerics.deferring import deferred


def program(traced):
    def rare(x):
        traced.append(x.dtype)
        return {"root": jnp.sqrt(x), "large": x > 2}

    def run(x, turns):
        start = {"root": x, "large": x < 0}
        return lax.fori_loop(0, turns, lambda _, found: deferred(rare, found, found["root"]), start)

    return jax.jit(run)


def test_it_is_traced_on_first_use_and_keeps_float64(x64):
    traced, x = [], np.array([2.0, 81.0])
    run = program(traced)
    assert run(x, 0)["root"].tolist() == [2, 81] and traced == []
    found = run(x, 2)
    np.testing.assert_allclose(found["root"], x**0.25, rtol=1e-15)
    assert found["large"].tolist() == [False, True] and run(x, 1)["root"][1] == 9 and traced == [np.float64]


def test_an_exported_program_holds_the_branch_itself():
    exported = jax.export.export(program([]))(jnp.ones(2), 0)
    assert (
        "callback" not in exported.mlir_module() and exported.call(jnp.array([4.0, 9.0]), 1)["root"][1] == 3
    )


@pytest.mark.skipif(not hasattr(__import__("os"), "sched_setaffinity"), reason="needs to be held to one core")
def test_one_core_is_enough(python):
    script = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, jax.numpy as jnp
from jaxmc.numerics.deferring import deferred
step = lambda _, x: deferred(lambda x: jnp.sin(x @ x) + 1, x, x)
run = jax.jit(lambda x, turns: jax.lax.fori_loop(0, turns, step, x))
print(sum([run(jnp.eye(300), 5) for _ in range(20)]).block_until_ready().shape)
"""
    assert python(script).strip() == "(300, 300)"


def test_python_may_exit_with_results_unread(python):
    """The programs wait for a slow input, so they call back only once the script has ended."""
    script = """
import atexit, jax, jax.numpy as jnp
from jaxmc.numerics.deferring import deferred
atexit.register(lambda: print(unread[-1].is_ready()))
step = lambda x: jnp.sin(x @ x)
repeated = lambda step: jax.jit(lambda x, turns: jax.lax.fori_loop(0, turns, lambda _, x: step(x), x))
slow, run = repeated(step), repeated(lambda x: deferred(step, x, x))
start = run(slow(jnp.eye(300), 1), 1).block_until_ready()
unread = [run(slow(start, 10), 5) for _ in range(15)]
"""
    assert python(script).strip() == "True"
