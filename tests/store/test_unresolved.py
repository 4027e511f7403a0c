"""Rows that cannot be resolved: the error, and `unresolved = "skip"`."""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import paper
import pytest
from scipy import stats

import jaxmc
from jaxmc import Channel, InputError, InputWarning
from jaxmc.engine.plan import Plan

CHANNEL = Channel(distribution=lambda t, share=1.0: share * (1 - jnp.exp(-100 * t)), name="leaky")
LINKS = pd.DataFrame({"share": [1, 0.9, 0.8, 2, 0.5, 3], "molecules": [60, 60, 60, 60, 1e200, 60]})
STUDY = {"cases": LINKS, "fixed": {"channel": CHANNEL, "topology": "direct"}}
COUNTED = r"3 of 6 rows could not be resolved.* 2 because channel leaky.* 1 because .*too large"


def test_the_error_names_the_row_its_cause_and_the_key():
    with pytest.raises(InputError, match=r'row 3 .*channel leaky: the distribution.*unresolved = "skip"'):
        paper.sweep(**STUDY)
    with pytest.raises(InputError, match=r"row 0 .*a burst or the noise is too large"):
        paper.sweep(**STUDY | {"cases": LINKS[4:5]})


@pytest.mark.parametrize("name", ["out", "out.csv", "out.parquet"])
def test_skipped_rows_are_empty_and_the_record_says_so(name, tmp_path):
    with pytest.warns(InputWarning, match=COUNTED) as caught:
        out = paper.run(STUDY, tmp_path / name, unresolved="skip", plot={"x": "share", "y": "p_error"})
    with pytest.warns(InputWarning, match=COUNTED):
        found = jaxmc.load(out)
    assert [warning.category for warning in caught].count(InputWarning) == 1  # Matplotlib may add its own
    assert found.attrs["complete"] and sorted(found.attrs["unresolved_rows"].values()) == [1, 2]
    assert found[3:].drop(columns=["share", "molecules"]).isna().all(axis=None) and list(
        tmp_path.rglob("*.png")
    )
    np.testing.assert_array_equal(found[:3], paper.sweep(**STUDY | {"cases": LINKS[:3]}))
    assert name != "out.csv" or "3,60,,,,,,\n" in out.read_text()


def test_a_folder_that_stopped_resumes_with_the_key_and_keeps_its_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(Plan, "block_rows", lambda *_, **__: 2)
    with pytest.raises(InputError, match="row 3"):
        paper.run(STUDY, tmp_path)
    written = (first := tmp_path / "part-0000000000.parquet").stat().st_mtime_ns
    with pytest.warns(InputWarning, match="3 of 4 rows"):
        paper.run(STUDY, tmp_path, unresolved="skip")
    record = json.loads((tmp_path / "_manifest.json").read_text())
    assert first.stat().st_mtime_ns == written and sum(record["unresolved_rows"].values()) == 3
    assert record["study"]["unresolved"] == "skip"


def test_a_derivative_that_fails_is_named():
    channel = Channel(distribution=lambda t, share=0.0: jnp.sqrt(share) * t / (1 + t))
    with pytest.raises(InputError, match="the derivative d_tap_d_share is not finite"):
        paper.sweep(task="response", fixed={"channel": channel}, gradients={"of": "tap", "wrt": "share"})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:no row carries any information")
def test_a_far_threshold_on_a_moving_link_is_answered():
    link = {
        "topology": "direct",
        "statistics": "poisson",
        "slots": 4,
        "noise_mean": 2.594226,
        "threshold": 19.150322,
    }
    link |= {"molecules": 38.444701, "distance": 9.156195e-6, "diff_source": 3.033115e-11}
    found = paper.sweep(fixed=link | {"diff_destination": 1.229067e-11, "slot_duration": 0.00275063}).iloc[0]
    noise_alone = stats.poisson.sf(19, 2.594226)
    assert found.p_error == pytest.approx(0.5) and noise_alone < found.p_false_alarm < found.p_detect < 1e-10
