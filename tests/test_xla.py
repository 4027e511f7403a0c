"""The options that jaxmc gives XLA, and the user's own."""

import os

import pytest

from jaxmc import xla

OWN = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=262144"
LOOP = """
import jax, jax.numpy as jnp
jax.config.update("jax_enable_x64", True)
{first}
import jaxmc
from jaxmc.engine import compiling
loop = jax.jit(lambda x, steps: jax.lax.fori_loop(0, steps, lambda _, x: jnp.sin(x) + 1, x))
print(["small_call" in loop.lower(jnp.zeros(size), 3).compile().as_text() for size in (1000, 10**6)])
print(hash(str(compiling._surroundings(jax.devices()[0]))))
sphere = dict(channel="sphere", receiver_radius=5e-6, distance=5e-6, slot_duration=0.1)
link = jaxmc.Link(preset="paper", topology="direct", statistics="poisson", **sphere)
print(float(jaxmc.evaluate(link).p_error))
"""


@pytest.mark.parametrize(
    "before, after",
    [
        ("", OWN),
        ("--xla_dump_to=here", f"--xla_dump_to=here {OWN}"),
        (OWN, OWN),
        ("--xla_backend_extra_options=mine=1", "--xla_backend_extra_options=mine=1"),
        ("flags.txt", "flags.txt"),
    ],
)
def test_the_user_s_flags_stand(monkeypatch, before, after):
    monkeypatch.setenv("XLA_FLAGS", before)
    xla.join_small_loops()
    assert os.environ["XLA_FLAGS"] == after


def test_a_flag_comes_before_a_kernels_own_option(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_dump_to=here --xla_cpu_prefer_vector_width=128")
    options = {"xla_cpu_prefer_vector_width": "512", "xla_dump": True}
    assert xla.unless_flagged(options) == {"xla_dump": True}


@pytest.mark.slow
def test_only_small_loops_are_joined_and_a_late_import_differs_only_in_its_kernels(python):
    early, late = (
        python(LOOP.format(first=first), XLA_FLAGS="", PYTHONHASHSEED="0").splitlines()
        for first in ("", "jnp.ones(2) + 1")
    )
    assert early[0] == "[True, False]" and early[1] != late[1]
    assert float(late[2]) == pytest.approx(float(early[2]), rel=1e-12)
