"""The options that jaxmc gives XLA, and the user's own."""

from jaxmc import xla


def test_jaxmc_leaves_the_users_jax_alone(python):
    script = """
import os, jax
from jax.extend.backend import get_compile_options
state = lambda: (os.environ["XLA_FLAGS"], dict(jax.config.values))
before = state()
import jaxmc
jaxmc.sweep(preset="paper"), jaxmc.evaluate(jaxmc.Link(preset="paper"))
print(state() == before, b"threshold" in get_compile_options(1, 1).SerializeAsString())
"""
    assert python(script, XLA_FLAGS="").split() == ["True", "False"]


def test_a_flag_comes_before_a_kernels_own_option(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_dump_to=here --xla_cpu_prefer_vector_width=128")
    options = {"xla_cpu_prefer_vector_width": "512", "xla_dump": True}
    assert xla.unless_flagged(options) == {"xla_dump": True}
