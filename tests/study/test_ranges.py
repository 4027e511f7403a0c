"""Decibels, ranges on the command line, and several paired groups."""

import io

import pandas as pd
import paper
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paper import Link
from studies import build_study, open_study

import jaxmc
from jaxmc import InputError


def column(study, name):
    return study.rows.columns(0, study.rows.count)[name].tolist()


@given(st.integers(-300, 300))
def test_decibels_are_ten_to_a_tenth(tenths):
    assert Link(molecules=f"{tenths / 10} dB").molecules == pytest.approx(10 ** (tenths / 100), rel=1e-14)


@pytest.mark.parametrize("spacing", [{"step": "10 dB"}, {"points": 4}, {"points": 4, "scale": "log"}])
def test_a_range_is_even_in_decibels(spacing):
    study = build_study({"grid": {"noise_var": {"from": "0 dB", "to": "30 dB", **spacing}}})
    assert column(study, "noise_var") == [1, 10, 100, 1000]


@pytest.mark.parametrize("header", ["noise_var (dB)", "noise_var_dB"])
def test_a_header_in_decibels(header):
    assert column(build_study({"cases": pd.DataFrame({header: [-10, 0, 30]})}), "noise_var") == [0.1, 1, 1000]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("molecules", "2 decade", "'decade' is not a plain factor"),
        ("molecules", "2 octave", "'octave' is not a plain factor"),
        ("molecules", "2 dBm", "'dBm' is not a plain factor"),
        ("distance", "3 dB", "dB is for plain numbers"),
        ("molecules", {"from": 1, "to": "30 dB", "points": 3}, "both ends"),
        ("molecules", {"from": "0 dB", "to": "30 dB", "step": 10}, "all in dB"),
        ("snr", 1, "`jaxmc info` lists"),
    ],
)
def test_refusals(name, value, message):
    with pytest.raises(InputError, match=message):
        build_study({"grid": {name: value}})


@pytest.mark.parametrize(
    ("flag", "expected"),
    [
        ("molecules=10:10:50", [10, 20, 30, 40, 50]),
        ("slots=2:4", [2, 3, 4]),
        ("distance=1um:500nm:2um", [1e-6, 1.5e-6, 2e-6]),
        ("distance=3:-1:1 um", [3e-6, 2e-6, 1e-6]),
        ("molecules=0:10:20dB", [1, 10, 100]),
    ],
)
def test_a_range_as_matlab_writes_it(flag, expected):
    assert column(open_study(None, {}, [flag]), flag.partition("=")[0]) == expected


def test_a_dry_run_shows_each_axis_from_end_to_end(run_paper):
    assert "distance: 3 points, 1e-06 m to 3e-06 m" in run_paper("--set", "distance=1:3um", "--dry-run")[1]


def test_several_paired_groups(run_paper, tmp_path):
    (tmp_path / "a.toml").write_text(
        "[[paired]]\nrelay_pd = [0.9, 1]\nrelay_pf = [0.1, 0]\n[[paired]]\nQ1 = [10, 20, "
        "30]\nnoise_var = [1, 2, 3]"
    )
    found = pd.read_csv(io.StringIO(run_paper("a.toml", "-o", "-")[1]))
    assert found.relay_pf.tolist() == [0.1] * 3 + [0] * 3 and found.noise_var.tolist() == [1, 2, 3] * 2
    frame = paper.sweep(
        paired=[{"relay_pd": [0.9, 1], "relay_pf": [0.1, 0]}, {"Q1": [10, 20, 30], "noise_var": [1, 2, 3]}]
    )
    assert len(jaxmc.plot(frame, "molecules", "rate").axes[0].lines) == 2


def test_a_broken_pint_is_not_an_unknown_unit(python):
    script = (
        "import sys; sys.modules['pint'] = None\nfrom jaxmc import cli\nsys.stderr = "
        "sys.stdout\nsys.argv[1:] = ['run', '--set', 'tau=2 min']\ncli.exit_status()"
    )
    assert "needs Pint, which does not load" in python(script)
