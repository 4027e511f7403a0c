"""Plain calls of a `Link`: few kernels, kept on disk, with the results of a sweep."""

import subprocess
import sys
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from studies import TEXTBOOK

import jaxmc
from jaxmc import Link
from jaxmc.engine import compiling

FRAME = TEXTBOOK | {"molecules": 200, "slots": 20}


@pytest.mark.parametrize("statistics", ["gaussian", "binomial"])
def test_changing_a_value_compiles_nothing(statistics, monkeypatch):
    link = Link(**FRAME, statistics=statistics)
    jaxmc.evaluate(link)
    changes = [{"slots": 21}, {"average": "last"}, {"molecules": [100, 200, 300]}, {"beta": [[0.2, 0.4]] * 2}]
    with monkeypatch.context() as patched:
        patched.setattr(compiling, "_built", lambda *_: pytest.fail("it was compiled again"))
        found = [jaxmc.evaluate(link.replace(**change)) for change in changes]
    assert [np.shape(one.rate) for one in found] == [(), (), (3,), (2, 2)]
    swept = jaxmc.sweep(
        fixed={name: value for name, value in FRAME.items() if name != "slots"} | {"statistics": statistics},
        grid={"slots": [20, 21], "average": ["last", "frame"]},
    )
    np.testing.assert_allclose(
        [found[1][3:5], found[0][3:5]], swept.loc[[0, 3], ["p_error", "rate"]], rtol=1e-9
    )


def test_a_batch_of_several_tiles_keeps_its_order():
    sizes = np.linspace(10, 500, 75)
    found = jaxmc.evaluate(
        Link(**TEXTBOOK | {"molecules": sizes.reshape(3, 25)}, statistics="gaussian")
    ).p_error
    fixed = {name: value for name, value in TEXTBOOK.items() if name != "molecules"}
    expected = jaxmc.sweep(fixed=fixed | {"statistics": "gaussian"}, grid={"molecules": sizes}).p_error
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-10)


def test_a_second_process_takes_the_kernel_from_disk(python):
    script = f"import jaxmc; print(jaxmc.evaluate(jaxmc.Link(**{TEXTBOOK})).p_error)"
    first = python(script)
    assert python(f"from jaxmc.engine import compiling; compiling._lowered = None; {script}") == first
    assert float(first) == pytest.approx(8.915e-7, rel=1e-3)


@dataclass
class Leak:
    """As a plain dataclass, it cannot be hashed."""

    speed: float

    def __call__(self, t):
        return 1 - jnp.exp(-self.speed * t)


def test_a_channel_may_be_an_object_that_holds_what_is_differentiated():
    def first_tap(speed, statistics="gaussian"):
        link = Link(channel=jaxmc.Channel(distribution=Leak(speed)), slot_duration=0.01, slots=2)
        return jaxmc.arrival_probabilities(link.replace(statistics=statistics))[0, 0]

    with jax.enable_x64(False):
        assert first_tap(100.0) == pytest.approx(1 - np.exp(-1), rel=1e-12)
        slope = jax.grad(first_tap)(100.0)
    assert slope.dtype == np.float32 and slope == pytest.approx(0.01 * np.exp(-1), rel=1e-5)
    with pytest.raises(jaxmc.InputError, match="make it an argument"):
        jax.grad(first_tap)(100.0, "poisson")


def test_a_call_leaves_the_users_own_programs_as_they_were_traced():
    """From JAX 0.12 on, importing its own `jax.extend` has them traced again, whoever imports it."""
    program = """
import jax, jax.extend, jaxmc
own = jax.jit(lambda x: print("traced") or x)
own(1.0), jaxmc.arrival_probabilities(jaxmc.Link(preset="paper")), own(1.0)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "traced\n"
