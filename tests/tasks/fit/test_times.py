"""A signal with no times, and a window and a start by the clock."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import io

import jaxmc
from jaxmc import InputError
from jaxmc.study.building import build_study
from jaxmc.tasks import TASKS

SIGNAL = np.round(np.sin(np.arange(60) / 9) + 2, 2)
CLOCK = pd.date_range("2022-06-03 23:59:00", periods=60, freq="2s")


def traces(data, **section):
    fit = {"data": data, "free": ["flow"], "measures": "density"} | section
    return build_study(
        {"fixed": {"channel": "anchored", "distance": 1e-2, "diff_molecule": 1e-6}, "fit": fit}, TASKS
    ).task.traces


def written(path, text):
    path.write_text(text)
    return path


def test_a_signal_in_a_row_or_a_column_of_any_file(tmp_path):
    words, frame = list(map(str, SIGNAL)), pd.DataFrame(SIGNAL)
    texts = [gap.join(words) for gap in (",", "\t", " ", "\n", "\n\n")]
    texts += [
        "Dye (ug/L)," + texts[0],
        "volts\n" + texts[3],
        ";".join(words).replace(".", ","),
        frame.T.to_csv(),
    ]
    texts += [frame.T.to_csv(index=False), "\n".join(f'"{word}"' for word in ["volts", *words])]
    files = [written(tmp_path / f"{n}.csv", text) for n, text in enumerate(texts)]
    frame.T.to_excel(tmp_path / "row.xlsx", header=False, index=False)
    io.savemat(tmp_path / "row.mat", {"y": SIGNAL[None]})
    commas = written(tmp_path / "commas.csv", "volts\n" + texts[3].replace(".", ","))
    with pytest.raises(InputError, match="one column with decimal commas, or two"):
        traces(commas, sample_interval=2)
    for data in (
        *files,
        {"file": commas, "decimal": ","},
        tmp_path / "row.xlsx",
        tmp_path / "row.mat",
        frame,
        frame.T,
        SIGNAL,
    ):
        points = traces(data, sample_interval="2 s").points
        np.testing.assert_array_equal([points.time, points.signal], [2 * np.arange(60), SIGNAL], str(data))
    long = written(tmp_path / "long.csv", ",".join(words * 500))
    assert len(traces(long, sample_interval=1).points.time) == 30_000


def test_a_missing_sample_keeps_its_time_or_is_refused(tmp_path):
    words = list(map(str, SIGNAL))
    for text in (",".join([*words[:9], "", *words[10:]]), "\n".join([*words[:9], "NaN", *words[10:]])):
        with pytest.warns(jaxmc.InputWarning, match="has no signal"):
            points = traces(written(tmp_path / "gap.csv", text), sample_interval=2).points
        np.testing.assert_array_equal(points.time, np.delete(2 * np.arange(60), 9))
    with pytest.raises(InputError, match="row 10 holds no sample"):
        traces(written(tmp_path / "gap.csv", "\n".join([*words[:9], "", *words[10:]])), sample_interval=2)
    for text in ("\n".join(words), "volts\n" + "\n".join(words), ",".join(words)):
        with pytest.raises(InputError, match="sample_interval"):
            traces(written(tmp_path / "bare.csv", text))


def test_a_faulty_first_sample_is_no_header(tmp_path):
    later = list(map(str, SIGNAL[1:]))

    def files(first):
        texts = ("\n".join(["volts", first, *later]), "\n".join([first, *later]), ",".join([first, *later]))
        return [written(tmp_path / f"{n}.csv", text) for n, text in enumerate(texts)]

    for file in files("NaN"):
        with pytest.warns(jaxmc.InputWarning, match="has no signal"):
            np.testing.assert_array_equal(traces(file, sample_interval=2).points.time, 2 * np.arange(1, 60))
    for first in ("inf", "n/a", "#DIV/0!", "<0.01"):
        for file in files(first):
            with pytest.raises(InputError, match=r"row [12]\b"):
                traces(file, sample_interval=2)
    with pytest.raises(InputError, match="row 2, column 'volts': 'about 2' is not a number"):
        traces(files("about 2")[0], sample_interval=2)
    for first in ("", '""'):
        with pytest.raises(InputError, match="row 2 holds no sample"):
            traces(files(first)[0], sample_interval=2)
    with pytest.raises(InputError, match="holds no numbers"):
        traces(written(tmp_path / "empty.csv", "volts\n"), sample_interval=2)


@pytest.mark.parametrize(
    ("times", "window", "start"),
    [
        (CLOCK.strftime("%H:%M:%S"), ["23:59:20", "00:00:40"], "23:58:50"),
        (CLOCK.strftime("%I:%M:%S %p"), [datetime.time(23, 59, 20), "12:00:40 AM"], "11:58:50 PM"),
        (CLOCK.strftime("%d.%m.%Y %H:%M:%S"), ["03.06.2022 23:59:20", "2022-06-04T00:00:40"], "23:58:50"),
        (CLOCK.strftime("%m/%d/%Y %H:%M:%S"), ["06/03/2022 23:59:20", "04.06.2022 00:00:40"], -10),
        (CLOCK.strftime("%Y-%m-%dT%H:%M:%S+02:00"), ["23:59:20", "2022-06-03T22:00:40Z"], "23:58:50"),
        (CLOCK, [20, datetime.datetime(2022, 6, 4, 0, 0, 40)], "23:58:50"),
        (
            (CLOCK - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1),
            ["23:59:19.9", "04.06.2022 00:00:40.1"],
            "23:58:50",
        ),
    ],
    ids=["midnight", "am and pm", "dots", "slashes", "zone", "typed", "serial"],
)
def test_a_window_and_a_start_by_the_clock(times, window, start):
    found = traces(pd.DataFrame({"time": times, "signal": SIGNAL}), window=window, start=start)
    np.testing.assert_array_equal(found.points.signal, SIGNAL[10:51])
    assert dict(found.settings.given)["start"] == pytest.approx(-10, abs=1e-3)


def test_each_group_has_the_moment_on_its_own_clock_and_unclear_ones_are_refused():
    runs = [pd.DataFrame({"time": CLOCK[n:], "signal": SIGNAL[n:], "run": n}) for n in (0, 5)]
    found = traces(pd.concat(runs), by="run", window=["23:59:20", "23:59:30"], start="23:59:00")
    np.testing.assert_allclose(found.points.time, [20, 22, 24, 26, 28, 30] * 2)
    for times, start, message in (
        (np.arange(60.0), "10:00:00", "the time column is not"),
        (CLOCK.strftime("%H:%M:%S"), "03.06.2022 23:59:00", "has a date, but"),
        (pd.date_range("2022-06-03", periods=60, freq="h"), "10:00", "more than once"),
        (CLOCK, "14:00:20", "hours from the recording"),
    ):
        with pytest.raises(InputError, match=message):
            traces(pd.DataFrame({"time": times, "signal": SIGNAL}), start=start)


def test_a_generous_window_stays_on_the_recordings_day():
    data = pd.DataFrame({"time": (CLOCK - pd.Timedelta(hours=10)).strftime("%H:%M:%S"), "signal": SIGNAL})
    assert len(traces(data, window=["14:00:00", "13:00:00"]).points.time) == 30
    assert len(traces(data, window=["00:00:00", "13:59:58"]).points.time) == 30
    with pytest.raises(InputError, match="no row lies in the window"):
        traces(data, window=["15:00:00", "16:00:00"])


def test_a_window_may_have_one_end_by_the_clock():
    data = pd.DataFrame({"time": CLOCK.strftime("%H:%M:%S"), "signal": SIGNAL})
    for window, kept in (
        (["23:59:20", np.inf], SIGNAL[10:]),
        (["23:59:20", 1e6], SIGNAL[10:]),
        ([-np.inf, "00:00:00"], SIGNAL[:31]),
    ):
        np.testing.assert_array_equal(traces(data, window=window).points.signal, kept)


def test_a_column_of_starts_yields_to_a_start_by_the_clock():
    data = pd.DataFrame({"time": CLOCK.strftime("%H:%M:%S"), "signal": SIGNAL, "start": 5})
    with pytest.warns(jaxmc.InputWarning, match=r"\[fit\] sets start"):
        found = traces(data, start="23:58:50")
    assert found.points.time[0] == 0 and dict(found.settings.given)["start"] == -10


def test_untimed_traces_in_one_table_need_their_groups():
    data = pd.DataFrame({"decay_rate": np.repeat([0.1, 0.2], 30), "signal": SIGNAL})
    with pytest.raises(InputError, match="whether the time starts again"):
        traces(data, sample_interval=2)
    found = traces(data, sample_interval=2, by="decay_rate")
    np.testing.assert_array_equal(found.points.time, np.tile(2 * np.arange(30), 2))


def test_decimal_commas_beside_a_missing_sample_and_a_footer(tmp_path):
    words = [str(x).replace(".", ",") for x in SIGNAL]
    file = written(tmp_path / "commas.csv", "\n".join([*words[:9], "NaN", *words[10:], "END"]))
    with pytest.warns(jaxmc.InputWarning, match="has no signal"):
        points = traces({"file": file, "decimal": ","}, sample_interval=2).points
    np.testing.assert_array_equal([points.time, points.signal], np.delete([2 * np.arange(60), SIGNAL], 9, 1))
