"""A name that jaxmc has gained takes nothing from an older program."""

import pandas as pd
import pytest
from studies import build_study

import jaxmc
from jaxmc import Channel, InputWarning, Link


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
