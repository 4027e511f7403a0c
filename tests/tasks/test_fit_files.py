"""Recordings as loggers, spreadsheets and MATLAB save them: each gives the points of a clean table."""

import datetime

import numpy as np
import pandas as pd
import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io
from studies import build_study

from jaxmc import InputError, InputWarning
from jaxmc.tables.clocks import seconds_of

TIME = np.cumsum(np.tile([2.0, 3.0, 2.0], 40)) - 2
SIGNAL = np.round(900 * np.exp(-(((TIME - 100) / 30) ** 2))) + 112
BEGUN = datetime.datetime(2021, 5, 14, 23, 58, 58)
CLOCK = [BEGUN + datetime.timedelta(seconds=t) for t in TIME]


def points(data, **section):
    fit = {"data": data, "free": ["flow", "diff_molecule"]} | section
    return build_study({"fixed": {"channel": "anchored", "distance": "1 m"}, "fit": fit}).task.traces.points


def assert_clean(data, **section):
    found = points(data, **section)
    np.testing.assert_allclose(found.time, TIME, atol=1e-4)
    np.testing.assert_array_equal(found.signal, SIGNAL)


@pytest.mark.filterwarnings("ignore:the fit does not use")
def test_a_loggers_export_across_midnight(tmp_path):
    lines = ['"Plot Title: Well 3"', '"#","Date Time, GMT-04:00","Low Range, μS/cm","Temp, °C"']
    lines += [
        f"{n + 1},{t:%m/%d/%y %I:%M:%S %p},{x},21.5"
        for n, (t, x) in enumerate(zip(CLOCK, SIGNAL, strict=True))
    ]
    (path := tmp_path / "logger.csv").write_text("\r\n".join(lines), "utf-8-sig")
    with pytest.raises(InputError, match=r"which column is the signal.*Low Range"):
        points(str(path))
    assert_clean(str(path), signal="Low Range")
    path.write_text("\n".join(lines[2:]))
    assert_clean({"file": str(path), "columns": {"2": "time", "3": "signal"}})


@pytest.mark.parametrize("header", [["Date Time,signal"], ["Date Time,signal", ",V"], []])
def test_a_first_row_with_no_reading_is_no_header_and_still_starts_the_clock(header, tmp_path):
    rows = [f"{t},{x}" for t, x in zip(CLOCK, ["NaN", *SIGNAL[1:]], strict=True)]
    (path := tmp_path / "logger.csv").write_text("\n".join([*header, *rows]))
    data = str(path) if header else {"file": str(path), "columns": {"1": "time", "2": "signal"}}
    with pytest.warns(InputWarning, match=f"row {len(header) + 1} of .* has no signal"):
        np.testing.assert_allclose(points(data).time, TIME[1:])
    path.write_text(path.read_text().replace("NaN", "ERR"))
    with pytest.raises(InputError, match=f"row {len(header) + 1}, .*'ERR' is not a number"):
        points(data)


def test_a_workbook_with_a_clock_and_a_time(tmp_path):
    path = str(tmp_path / "lab.xlsx")
    pd.DataFrame({"Clock": [t.time() for t in CLOCK], "Time": TIME, "pH": SIGNAL}).to_excel(path, index=False)
    assert_clean(path)
    assert_clean(path, time="Clock")


def test_milliseconds_with_no_header_and_a_last_word(tmp_path):
    rows = [f"{1000 * t:.0f}\t{x:.0f}" for t, x in zip(TIME, SIGNAL, strict=True)]
    (path := tmp_path / "serial.txt").write_text("\n".join([*rows, "END"]))
    with pytest.raises(InputError, match=r'no header.*columns = \{ 1 = "time \(ms\)"'):
        points(str(path))
    assert_clean({"file": str(path), "columns": {1: "time (ms)", 2: "signal"}})


def test_matlab_files(tmp_path):
    path = str(tmp_path / "run.mat")
    io.savemat(path, {"t": TIME[:, None], "y": SIGNAL.astype("int16"), "fs": 0.4, "note": "pump 2"})
    assert_clean(path, time="t")
    io.savemat(path, {"run": {"time": TIME, "signal": SIGNAL}}, do_compression=True)
    assert_clean(path)
    io.savemat(path, {"data": np.column_stack([TIME, SIGNAL])})
    assert_clean({"file": path, "columns": {1: "time", 2: "signal"}})
    io.savemat(path, {"molecules": [30, 60], "distance": [1e-6, 2e-6]})
    assert paper.sweep(cases=path).molecules.tolist() == [30, 60]


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"MATLAB 7.3 MAT-file".ljust(600), "save.*-v7"), (b"MATLAB 5.0 MAT-file".ljust(150), "MATLAB")],
)
def test_a_matlab_file_that_cannot_be_read(content, message, tmp_path):
    (path := tmp_path / "run.mat").write_bytes(content)
    with pytest.raises(InputError, match=message):
        points(str(path))


@pytest.mark.parametrize("kind", ["frame", "parquet", "zoned"])
def test_typed_dates(kind, tmp_path):
    frame = pd.DataFrame({"stamp": CLOCK, "signal": SIGNAL})
    frame.to_parquet(path := str(tmp_path / "run.parquet"))
    zoned = frame.assign(stamp=frame.stamp.dt.tz_localize(datetime.timezone(datetime.timedelta(hours=2))))
    assert_clean({"frame": frame, "parquet": path, "zoned": zoned}[kind])


@settings(max_examples=60)
@given(
    begun=st.datetimes(datetime.datetime(2001, 1, 1), datetime.datetime(2040, 1, 1)),
    step=st.integers(1, 3000),
    form=st.sampled_from(
        [
            "%H:%M:%S",
            "%I:%M:%S %p",
            "%m/%d/%y %I:%M:%S %p",
            "%d.%m.%Y %H:%M:%S",
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%d-%b-%Y %H:%M:%S",
        ]
    ),
)
def test_any_clock_gives_the_seconds_since_its_first_row(begun, step, form):
    seconds = step * np.arange(60)
    cells = np.array([f"{begun + datetime.timedelta(seconds=int(t)):{form}}" for t in seconds], object)
    np.testing.assert_allclose(seconds_of(cells, np.arange(60)), seconds, atol=1e-6)


def test_a_date_is_ambiguous_only_if_that_changes_the_times():
    cells = np.array(["03/04/21 10:00:00", "03/04/21 10:00:05", "03/05/21 10:00:00"], object)
    assert seconds_of(cells[:2], np.arange(2)).tolist() == [0, 5]
    with pytest.raises(InputError, match=r"row 2: .*day or its month first"):
        seconds_of(cells, np.arange(3))


@pytest.mark.parametrize(
    ("shift", "said"), [(-40, "starts again at row 52"), (3600, "jumps by 360. s at row 52")]
)
def test_a_clock_that_was_set_is_named(shift, said, tmp_path):
    time = TIME + shift * (np.arange(len(TIME)) >= 50)
    pd.DataFrame({"time": time, "signal": SIGNAL}).to_csv(path := str(tmp_path / "run.csv"), index=False)
    with pytest.raises(InputError, match=said) if shift < 0 else pytest.warns(InputWarning, match=said):
        points(path)
