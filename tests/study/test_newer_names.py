"""A name that jaxmc has gained takes nothing from an older program."""

import shutil
import warnings

import pandas as pd
import pytest
from scipy_model import DATA
from studies import build_study

import jaxmc
from jaxmc import Channel, InputError, InputWarning, Link
from jaxmc.parameters import newer


@pytest.mark.filterwarnings("ignore:the cases column")
@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time", [3, 4]),
        ("Time (UTC)", [3, 4]),
        ("detector", ["A", "B"]),
        ("average", [0.5, 2.5]),
        ("sample", [1, 2]),
        ("count", [1, 2]),
        ("reactivity", [1e-3, 2e-3]),
        ("statistic", ["x", "y"]),
    ],
)
def test_a_label_stays_a_label(header, cells):
    frame = jaxmc.sweep(cases=pd.DataFrame({header: cells, "molecules": [30, 60]}))
    assert frame[header].tolist() == cells and frame.p_error[1] == pytest.approx(0.0517811686)
    figure = jaxmc.plot(frame, header, "rate", where={header: cells})
    assert figure.axes[0].get_xlabel() == header


def test_an_unused_parameter_that_resembles_another_is_not_called_unknown():
    with pytest.raises(
        InputError, match=r"no effect as least_molecules here, because no row uses.*'molecules'"
    ):
        build_study({"cases": pd.DataFrame({"least_molecules": [3], "beta": 0.4})})


def test_a_valid_column_that_is_used_is_the_parameter():
    table = pd.DataFrame({"time (ms)": [3, 4], "reactivity": [1e-3, 2e-3], "channel": ["sphere", "mobile"]})
    rows = build_study({"task": "response", "cases": table}).rows
    assert rows.labels == () and rows.columns(0, 2)["time"].tolist() == [0.003, 0.004]
    with pytest.warns(InputWarning, match="only passes through as a label, because of row 1.*poison"):
        assert build_study({"cases": pd.DataFrame({"statistics": ["poisson", "poison"]})}).rows.labels == (
            "statistics",
        )


def test_a_title_and_two_labels_are_not_taken_for_new_names(tmp_path):
    (tmp_path / "a.txt").write_text("Time 12:30\nRun 7\nsample time molecules\na b 30\n")
    assert build_study({"cases": tmp_path / "a.txt"}).rows.names == ("sample", "time", "molecules")


def test_a_users_channel_keeps_its_name_and_arguments(x64):
    def passive(t, average=0.01, reactivity=1.0, counting_error=0.0):
        return reactivity * t / (average + t) + 0 * counting_error

    def plain(t):
        return 0.5 * t / (0.02 + t)

    channel, values = Channel(distribution=passive), {"average": 0.02, "reactivity": 0.5, "counting_error": 7}
    expected = jaxmc.evaluate(Link(channel=Channel(distribution=plain))).rate
    assert channel.name == "passive" and jaxmc.evaluate(
        Link(channel=channel, **values)
    ).rate == pytest.approx(expected)
    frame = jaxmc.sweep(
        grid={"channel": [channel, "sphere"], **{name: [value] for name, value in values.items()}}
    )
    assert frame.rate.tolist() == pytest.approx(
        [float(expected), float(jaxmc.evaluate(Link(channel="sphere")).rate)]
    )


@pytest.fixture
def a_later_name(monkeypatch):
    """As if pulses, delays and chains had come after release 0.3."""
    monkeypatch.setattr(newer, "THIRD_RELEASE", newer.THIRD_RELEASE - {"pulse_duration", "receiver_delay"})
    monkeypatch.setitem(newer.THIRD_CHOICES, "topology", ("last_hop", "direct"))
    return pd.DataFrame({"pulse_duration": [0.001, 0.002], "molecules": [30, 60]})


def test_a_later_name_is_a_label_in_a_study_that_could_have_run_before(a_later_name):
    with pytest.warns(InputWarning, match=r'as a label; .* parameters = \["pulse_duration"\]'):
        assert build_study({"cases": a_later_name}).rows.labels == ("pulse_duration",)
    for fixed in ({"receiver_delay": 0.001}, {"topology": "chain"}):
        assert build_study({"cases": a_later_name, "fixed": fixed | {"channel": "sphere"}}).rows.labels == ()
    assert build_study({"cases": a_later_name.assign(topology="chain")}).rows.labels == ()
    assert build_study({"cases": {"file": a_later_name, "parameters": ["pulse_duration"]}}).rows.labels == ()


def test_a_newer_result_keeps_its_parameters_as_cases(a_later_name, tmp_path):
    study = {
        "cases": {"file": a_later_name[["pulse_duration"]], "parameters": ["pulse_duration"]},
        "task": "response",
    }
    for result in (jaxmc.sweep(**study), *(jaxmc.run(study, tmp_path / n) for n in ("a.csv", "a.parquet"))):
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # its results pass through
            assert "pulse_duration" in build_study({"cases": result}).rows.parameters


def test_a_later_name_stays_a_formulas_variable(a_later_name):
    with pytest.warns(InputWarning, match="pulse_duration is a variable of yours here"):
        found = jaxmc.sweep(grid={"pulse_duration": [60]}, derived={"molecules": "pulse_duration"})
    assert found.p_error[0] == pytest.approx(0.0517811686)


def test_any_column_can_be_declared_a_label():
    table = pd.DataFrame({"modulation": ["mosk"], "Molecules": [5], "distanse": [1]})
    found = jaxmc.sweep(cases={"file": table, "labels": ["modulation", "molecules", "distanse"]})
    assert found.modulation[0] == "mosk" and found.p_error[0] == pytest.approx(0.0517811686)
    with pytest.raises(InputError, match="labels: unknown header 'colour'"):
        build_study({"cases": {"file": table, "labels": ["colour"]}})


@pytest.mark.filterwarnings("ignore:the cases column", "ignore:.*jaxmc 0.2.0")
@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("index", pd.DataFrame({"molecules": [30, 60]}, index=["near", "far"])),
        ("labels", pd.DataFrame({"molecules": [30, 60], "modulation": "OOK", "Receiver delay (ms)": [1, 2]})),
    ],
)
def test_a_folder_resumes_with_the_meanings_of_its_record(name, table, tmp_path):
    folder = shutil.copytree(DATA / "cases-0.2.0" / name, tmp_path / name)
    with pytest.warns(InputWarning, match="read the columns of these cases otherwise"):
        found = jaxmc.load(jaxmc.run({"cases": table}, folder))
    assert found.p_error.tolist() == pytest.approx([0.1305940553, 0.0517811686])
    pd.testing.assert_frame_equal(found[table.columns], table.reset_index(drop=True), check_dtype=False)
