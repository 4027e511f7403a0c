"""The hand-tuned elementary functions, against arbitrary precision."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import scipy.special

from jaxmc.numerics import angles, loops, owen, special

pytestmark = pytest.mark.usefixtures("x64")


def exact(function, *columns):
    with mpmath.workdps(50):
        return np.array(
            [float(function(*map(mpmath.mpf, map(float, row)))) for row in zip(*columns, strict=True)]
        )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_functions_are_good_to_a_few_units_in_the_last_place(dtype):
    rng, eps = np.random.default_rng(0), np.finfo(dtype).eps
    x = -rng.uniform(0, 120, 500).astype(dtype)
    np.testing.assert_allclose(jax.jit(special.exp2_negative)(x), exact(lambda x: 2**x, x), rtol=2 * eps)
    z = np.geomspace(1e-6, 1e6, 500).astype(dtype)
    scaled = exact(lambda z: mpmath.ncdf(-z) * mpmath.exp(z * z / 2), z)
    np.testing.assert_allclose(jax.jit(special.scaled_tail)(z), scaled, rtol=6 * eps)
    top, bottom = np.exp(rng.uniform(-1, 1, (2, 1000)) * np.repeat([0.5, 40], 500)).astype(dtype)
    found = jax.jit(special.log_ratio)(top, bottom, top - bottom)
    np.testing.assert_allclose(found, exact(lambda a, b: mpmath.log(a / b), top, bottom), rtol=4 * eps)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_log_ratio_spans_every_normal_number(dtype):
    info = np.finfo(dtype)
    ends = np.array([1e3 * info.tiny, 1e-9, 3, info.max / 1e3], dtype)
    top, bottom = (x.ravel() for x in np.meshgrid(ends, ends))
    found = jax.jit(special.log_ratio)(top, bottom, top - bottom)
    np.testing.assert_allclose(found, exact(lambda a, b: mpmath.log(a / b), top, bottom), rtol=4 * info.eps)


def test_both_tails_keep_their_digits():
    z = np.linspace(-37, 37, 301)
    upper, lower = jax.jit(special.tails)(z)
    np.testing.assert_allclose(upper, exact(lambda z: mpmath.ncdf(-z), z), rtol=3e-13)
    np.testing.assert_allclose(lower, upper[::-1], rtol=1e-11)
    assert special.tails(jnp.array(1e3)) == (0, 1)


def test_log_ratio_is_log1p_when_given_the_gap():
    one = jnp.array(1.0)
    assert special.log_ratio(one, one, jnp.array(1e-30)) == pytest.approx(1e-30, rel=1e-15, abs=0)
    slope = jax.grad(lambda top: special.log_ratio(top, one, top - 1))
    assert slope(1e-30) == pytest.approx(1e30) and slope(1.5) == pytest.approx(1 / 1.5)


def test_owens_t_in_the_body_and_the_far_tail():
    h, a = (x.ravel() for x in np.meshgrid(np.geomspace(1e-4, 30, 60), np.geomspace(1e-4, 1e4, 61)))
    found, expected = jax.jit(owen.owens_t)(h, a), scipy.special.owens_t(h, a)
    np.testing.assert_allclose(found, expected, rtol=0, atol=5e-16)
    np.testing.assert_allclose(found, expected, rtol=2e-10)


@pytest.mark.parametrize("length", [1, 7, 24, 96])
def test_the_least_is_numpy_s(length):
    terms = np.random.default_rng(length).choice([-np.inf, 0, 1, 2, 3, np.inf], (5, length, 3))
    np.testing.assert_array_equal(loops.least(jnp.asarray(terms)), terms.min(1))


def test_angles_all_the_way_round():
    turns = np.linspace(-0.499, 0.5, 1000)
    found = angles.angle(3 * jnp.cos(2 * np.pi * turns), 3 * jnp.sin(2 * np.pi * turns))
    np.testing.assert_allclose(found, turns, rtol=0, atol=2e-15)
