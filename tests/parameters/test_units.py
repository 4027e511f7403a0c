"""A unit means what was written, letter case included."""

import jax.numpy as jnp
import pytest
from studies import TEXTBOOK, build_study

import jaxmc
from jaxmc import InputError
from jaxmc.parameters import Parameter, units
from jaxmc.parameters.parameter import FINITE


@pytest.mark.parametrize(
    ("written", "own", "factor"),
    [
        ("kPa", "Pa", 1e3),
        ("mK", "K", 1e-3),
        ("uM", "M", 1e-6),
        ("mS", "S", 1e-3),
        ("MS", "S", 1e6),
        ("MHz", "1/s", 1e6),
        ("cP", "Pa*s", 1e-3),
        ("N", "pN", 1e12),
        ("MS", "s", 1e-3),
        ("Sec", "s", 1),
        ("UM^2/S", "m^2/s", 1e-12),
        ("M/S", "m/s", 1),
        ("HZ", "1/s", 1),
    ],
)
def test_capitals_are_kept_unless_they_are_a_headers_style(written, own, factor):
    assert float(units.scale(written, Parameter("x", "x", None, FINITE, own))) == pytest.approx(factor)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("slot_duration", "5 Pa"),
        ("slot_duration", "5 A"),
        ("slot_duration", "5 mS"),
        ("distance", "5 M"),
        ("distance", "5 uM"),
    ],
)
def test_a_unit_of_another_kind_is_refused(name, value):
    with pytest.raises(InputError, match="wrong dimension"):
        build_study({"fixed": TEXTBOOK | {name: value}})


def test_a_formula_reads_kelvins_and_pascals():
    def cdf(t, temperature=1.0, pressure=1.0):
        return -jnp.expm1(-t * temperature / pressure)

    channel = jaxmc.Channel(distribution=cdf, units={"temperature": "K", "pressure": "Pa"})
    study = build_study(
        {
            "fixed": {"channel": channel, "temperature": 300, "pressure": "2 kPa"},
            "derived": {"molecules": "temperature + pressure"},
        }
    )
    assert study.rows.columns(0, 1)["molecules"].tolist() == [2300]
