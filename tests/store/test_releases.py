"""Results that earlier releases stored open whole, and never take in rows of another model."""

import shutil

import numpy as np
import pandas as pd
import pytest
import scipy_model
from studies import TEXTBOOK

import jaxmc
from jaxmc import InputError, InputWarning

RELEASES = scipy_model.DATA / "releases"
GRID = {"molecules": [30, 60], "distance": [1e-6, 2e-6]}
each_release = pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0", "0.4.0"])


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@each_release
def test_a_result_opens_is_drawn_and_is_cases(release):
    found = jaxmc.load(path := RELEASES / release / "folder")
    assert found.attrs["complete"] and found.attrs["versions"]["jaxmc"] == release
    scipy_model.assert_matches(found, scipy_model.evaluate_all(found[list(GRID)]))
    assert len(jaxmc.load(path, filters={"d0": "2 um"})) == 2
    assert jaxmc.plot(path, "distance", "p_error").axes[0].get_xlabel() == "Distance (µm)"
    again = jaxmc.sweep(preset="paper", cases=path)
    assert again.evaluate_p_error.equals(found.p_error)
    np.testing.assert_allclose(again.p_error, found.p_error, rtol=1e-12)


@each_release
def test_a_label_that_is_named_like_a_later_parameter_stays_a_label(release):
    found = jaxmc.load(path := RELEASES / release / "labels.csv", filters={"statistics": ["a", "b"]})
    assert found.interferers.tolist() == [1, 2]
    fixed = {"channel": "sphere", "receiver_radius": 5e-6, "topology": "direct"}
    again = jaxmc.sweep(preset="paper", cases=path, fixed=fixed)
    assert again.statistics.tolist() == ["a", "b"] and again.attrs["fixed"]["interferers"] == 0
    np.testing.assert_allclose(again.p_error, found.p_error, rtol=1e-12)


@each_release
def test_a_join_shows_the_model_that_a_release_left_unsaid(release, tmp_path):
    old = RELEASES / release / "folder"
    like = jaxmc.run({"preset": "paper", "grid": GRID, "fixed": {"beta": 0.4}}, tmp_path / "like")
    assert list(jaxmc.load([old, like])) == ["beta", *jaxmc.load(old)]
    fixed = {name: value for name, value in TEXTBOOK.items() if name not in GRID}
    joined = jaxmc.load([old, jaxmc.run({"grid": GRID, "fixed": fixed}, tmp_path / "new")])
    expected = {
        "statistics": ["gaussian", "binomial"],
        "average": ["frame", "steady"],
        "counting_error": [1, 0],
    }
    assert {name: joined[name][::4].tolist() for name in expected} == expected


@each_release
def test_a_folder_resumes_only_as_the_same_resolved_study(release, tmp_path):
    folder = shutil.copytree(RELEASES / release / "folder", tmp_path / "out")
    whole = jaxmc.load(folder)
    with pytest.warns(InputWarning, match=f"from jaxmc {release}"):
        jaxmc.run({"preset": "paper", "grid": GRID}, folder)
    next(folder.glob("part-*")).unlink()
    before = contents(folder)
    link = {"channel": "mobile", "diff_molecule": 5e-10, "slot_duration": 0.01, "slots": 10}
    for study in ({"fixed": link}, {"preset": "paper", "fixed": {"noise_var": None}}):
        with pytest.raises(InputError, match=r"different study \(changed: fixed .*CHANGELOG"):
            jaxmc.run(study | {"grid": GRID}, folder)
    assert contents(folder) == before
    pd.testing.assert_frame_equal(
        jaxmc.load(jaxmc.run({"preset": "paper", "grid": GRID}, folder)), whole, rtol=1e-12
    )


def test_a_label_of_then_is_not_resumed_as_the_parameter_of_today(tmp_path):
    shutil.copytree(RELEASES / "0.3.0", tmp_path / "copy")
    cases = {
        "file": pd.DataFrame({"interferers": [1, 2], "statistics": ["a", "b"], "distance": [1e-6, 2e-6]})
    }
    fixed = {"channel": "sphere", "receiver_radius": 5e-6, "topology": "direct"}
    with pytest.raises(InputError, match="different study"):
        jaxmc.run(
            {"preset": "paper", "fixed": fixed, "cases": cases | {"labels": "statistics"}},
            tmp_path / "copy/labels.csv",
        )


def test_a_folder_on_a_function_that_its_release_saw_only_in_part_is_refused(tmp_path):
    def delay(t, distance, speed=1e-4):
        return 1 - 1 / (1 + t * speed / distance)

    folder = shutil.copytree(RELEASES / "0.1.0/own-channel", tmp_path / "out")
    before, fixed = contents(folder), {"channel": jaxmc.Channel(distribution=delay), "relay_pd": 0.9}
    with pytest.raises(InputError, match="different study"):
        jaxmc.run({"preset": "paper", "fixed": fixed, "grid": {"molecules": [10, 20, 30, 40]}}, folder)
    assert contents(folder) == before


def test_spheres_that_did_not_compete_resume_only_on_an_unlimited_ring(tmp_path):
    folder = shutil.copytree(RELEASES / "0.4.0/fusion", tmp_path / "out")
    whole = jaxmc.load(folder)
    next(folder.glob("part-*")).unlink()

    def resumed(ring_radius):
        fixed = {
            "channel": "sphere",
            "topology": "fusion",
            "receivers": 3,
            "receiver_radius": 5e-6,
            "distance": 5e-6,
            "ring_radius": ring_radius,
        }
        return jaxmc.run({"preset": "paper", "fixed": fixed, "grid": {"molecules": [30, 60]}}, folder)

    with pytest.raises(InputError, match=r"changed: fixed ring_radius"):
        resumed(8e-6)
    pd.testing.assert_frame_equal(jaxmc.load(resumed(np.inf)), whole, rtol=1e-9)
