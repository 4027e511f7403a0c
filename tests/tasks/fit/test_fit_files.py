"""Recordings as loggers, spreadsheets and MATLAB save them: each gives the points of a clean table."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io
from studies import build_study

from jaxmc import InputError, InputWarning
from jaxmc.tables.clocks import seconds_of
from jaxmc.tasks.fit.symbols import parse_symbols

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
    np.testing.assert_allclose(seconds_of(cells, np.arange(60), "clock"), seconds, atol=1e-6)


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


def saved(folder, header, cells, ending="csv"):
    path = str(folder / f"run.{ending}")
    if ending == "csv":
        pd.DataFrame({header: cells, "signal": SIGNAL}).to_csv(path, index=False)
    else:
        book = openpyxl.Workbook()
        for row in [(header, "signal"), *zip(cells, SIGNAL, strict=True)]:
            book.active.append(row)
        book.save(path)
    return path


def pairs(numbers):
    return [f"{x // 60:02.0f}:{x % 60:02.0f}" for x in numbers]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("time (mm:ss)", pairs(TIME), TIME),
        ("Time [min:sec]", pairs(TIME + 1), TIME + 1),
        ("time (hh:mm)", pairs(TIME), 60 * TIME),
        ("time", pairs(TIME + 600), 60 * TIME),
        ("time", pairs((TIME + 1400) % 1440), 60 * TIME),
        ("time", [pairs([t // 2])[0] + ".5" * int(t % 2) for t in TIME], TIME / 2),
        ("time", [pairs([t])[0] if t < 3600 else f"1:{pairs([t - 3600])[0]}" for t in 20 * TIME], 20 * TIME),
        ("time (mm:ss)", pairs((TIME + 3500) % 3600), TIME),
        ("elapsed time (mm:ss)", pairs(TIME + 120), TIME + 120),
        ("time", pd.to_timedelta(TIME + 1200, "s"), TIME + 1200),
        ("time", 44330.999 + TIME / 86400, TIME),
        ("time (date)", 0.5 + TIME / 86400, TIME),
        ("Time (date)", 0.3 + TIME / 480, 180 * TIME),
        ("time", 1.7e9 + TIME, TIME),
        ("time (s)", 44330 + TIME, 44330 + TIME),
    ],
    ids=lambda x: x if isinstance(x, str) else str(x[1]),
)
def test_one_reading_holds_for_a_whole_column(header, cells, expected, tmp_path):
    np.testing.assert_allclose(points(saved(tmp_path, header, cells)).time, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("cells", "asked", "answer", "expected"),
    [
        (pairs(TIME), "minutes and seconds, or hours", "mm:ss", TIME),
        ([f"0:{x}" for x in pairs(TIME + 120)], "after the release, or what a clock", "elapsed", TIME + 120),
        ([f"0:{x}" for x in pairs(TIME + 120)], "after the release, or what a clock", "clock", TIME),
        (44330 + TIME / 96, "seconds, or a spreadsheet's date", "date", 900 * TIME),
        (0.5 + TIME / 86400, "seconds, or a spreadsheet's date", "date", TIME),
    ],
    ids=["pairs", "elapsed", "clock", "serial", "share of a day"],
)
def test_ambiguous_times_are_asked_about(cells, asked, answer, expected, tmp_path):
    with pytest.raises(InputError, match=asked):
        points(path := saved(tmp_path, "time", cells))
    np.testing.assert_allclose(points(path, time=f"time ({answer})").time, expected, atol=1e-4)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize(("first", "kept"), [(1, 1), (1200, 0), (86300, 0)])
def test_the_same_times_mean_the_same_in_every_format(first, kept, ending, tmp_path):
    cells = [(datetime.datetime.min + datetime.timedelta(seconds=first + t)).time() for t in TIME]
    np.testing.assert_allclose(points(saved(tmp_path, "time", cells, ending)).time, TIME + kept, atol=1e-6)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%d.%m.%y %H:%M:%S", "%H:%M:%S", None])
def test_the_newest_row_may_be_first(form):
    cells = [f"{t:{form}}" for t in CLOCK] if form else CLOCK
    assert_clean(pd.DataFrame({"time": cells, "signal": SIGNAL})[::-1])


@pytest.mark.parametrize("gap", ["\t", "   "])
@pytest.mark.parametrize("name", ["Date & Time", "Local Date Time"])
def test_a_header_with_spaces_is_split_as_its_rows_are(name, gap, tmp_path):
    rows = [
        [f"{t:%d/%m/%Y %H:%M:%S}", str(n), str(x)] for n, (t, x) in enumerate(zip(CLOCK, SIGNAL, strict=True))
    ]
    (path := tmp_path / "run.tsv").write_text(
        "\n".join(map(gap.join, [[name, "Reading", "Dye (ug/L)"], *rows]))
    )
    with pytest.raises(InputError, match="which column is the signal"):
        points(str(path))
    with pytest.warns(InputWarning, match="does not use the data's column 'Reading'"):
        assert_clean(str(path), signal="Dye (ug/L)")


RUN, SHORTER = {"time": TIME, "signal": SIGNAL}, {"time": TIME[:50], "signal": SIGNAL[:50]}


@pytest.mark.parametrize(
    ("content", "variable"),
    [
        ({"run1": RUN, "run2": SHORTER}, "run1"),
        ({"run1": RUN, "run2": RUN | {"signal": -SIGNAL}}, "run1"),
        (
            {"runs": np.array([tuple(x.values()) for x in (SHORTER, RUN)], [(name, "O") for name in RUN])},
            "runs(2)",
        ),
        (RUN | {"flow": [0.1, 0.2]}, ["time", "signal"]),
        ({"data": np.column_stack([TIME, SIGNAL]), "limits": [0, 1]}, "data"),
    ],
)
def test_a_matlab_file_with_several_tables_asks_which(content, variable, tmp_path):
    io.savemat(path := str(tmp_path / "run.mat"), content)
    data = {"file": path} | ({"columns": {1: "time", 2: "signal"}} if variable == "data" else {})
    with pytest.raises(InputError, match=r"which table is meant.*variable = "):
        points(data)
    assert_clean(data | {"variable": variable})
    with pytest.raises(InputError, match="unknown variable 'rum'"):
        points(data | {"variable": "rum"})


def test_matlab_text_with_an_empty_cell(tmp_path):
    io.savemat(
        path := str(tmp_path / "links.mat"),
        {"molecules": [1, 2, 3], "note": np.array(["a", "", "b"], object)},
    )
    assert paper.sweep(cases=path).note.tolist() == ["a", "", "b"]


BITS = [0, 1, 1, 0, 1, 0, 0, 0, 1, 1, 1, 0]


@pytest.mark.parametrize(
    "text",
    [
        pd.Series(BITS).to_csv(),
        pd.Series(BITS, name="tx_1").to_csv(),
        pd.Series(BITS, name="bit").to_csv(index=False),
        pd.Series(BITS).to_csv(header=False, sep="\t"),
        pd.Series(BITS, dtype=float).to_csv(index=False),
        pd.Series(BITS, dtype=bool).to_csv(),
        pd.DataFrame([BITS]).to_csv(),
        pd.DataFrame([BITS]).to_csv(index=False),
        '"","x"\n' + "".join(f'"{n}",{x}\n' for n, x in enumerate(BITS, 1)),
        "0,1,1,0\n1,0,0,0\n1,1,1,0",
    ],
    ids=lambda text: repr(text[:12]),
)
def test_symbols_lose_their_header_and_row_numbers(text, tmp_path):
    (tmp_path / "sent.csv").write_text(text)
    assert list(parse_symbols("sent.csv", tmp_path)) == BITS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10, 0, 5, 10", [10, 0, 5, 10]),
        ("10 0 5 10", [10, 0, 5, 10]),
        ("[1000, 0, 1000]", [1000, 0, 1000]),
        ("10.0 11.0", [10, 11]),
        ("1101 1011 10", [1, 1, 0, 1, 1, 0, 1, 1, 1, 0]),
        ("1010 1010", [1, 0] * 4),
        ("0123 3210", [0, 1, 2, 3, 3, 2, 1, 0]),
    ],
)
def test_symbols_in_a_list_are_numbers(text, expected, tmp_path):
    assert list(parse_symbols(text, tmp_path)) == expected


@pytest.mark.parametrize(
    "text", ['bit\n1\n""\n0\n1\n', "bit\n1\n#N/A\n0\n", "1\n1\n#DIV/0!\n", "#\n\n1,0,,1\n"]
)
def test_a_missing_symbol_does_not_move_the_later_ones(text, tmp_path):
    (tmp_path / "sent.csv").write_text(text)
    with pytest.raises(InputError, match="line 3 lacks a symbol"):
        parse_symbols("sent.csv", tmp_path)


def test_ambiguous_symbols_are_asked_about(tmp_path):
    pd.Series(BITS).to_csv(tmp_path / "sent.csv", index=False)
    with pytest.raises(InputError, match="may be a symbol, or the header"):
        parse_symbols("sent.csv", tmp_path)
    with pytest.raises(InputError, match="one burst's size, or a symbol for each digit"):
        parse_symbols("10, 11, 10", tmp_path)


def test_any_date_of_a_column_settles_the_order_of_all():
    cells = np.array(["03/04/21 10:00", "04/04/21 10:00", "13/04/21 10:00", "14/04/21 10:00"], object)
    found = seconds_of(cells, np.arange(4), groups=[np.arange(2), np.arange(2, 4)])
    assert found.tolist() == [0, 86400] * 2


@pytest.mark.filterwarnings("ignore:the fit does not use")
@pytest.mark.parametrize("other", ["encoder", "COD", "receptor"])
def test_a_column_that_only_resembles_a_parameter_is_left_alone(other):
    assert_clean(pd.DataFrame({"time": TIME, "signal": SIGNAL, other: 1.5}), signal="signal")


def test_a_lone_comment_mark_under_the_header(tmp_path):
    rows = [f"{t:%H:%M:%S},{x}" for t, x in zip(CLOCK, SIGNAL, strict=True)]
    (path := tmp_path / "logger.csv").write_text("\n".join(["Zeit,Wert", "#", *rows]))
    assert_clean(str(path))
