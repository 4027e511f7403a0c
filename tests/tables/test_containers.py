"""What a workbook, a Parquet file, a DataFrame or a header says about a value outside the value itself."""

import datetime
import re
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import paper
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studies import build_study

import jaxmc
from jaxmc import InputError, InputWarning
from jaxmc.tables import plain, table


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(cases):
    rows = build_study({"cases": cases}).rows
    return {name: column.tolist() for name, column in rows.readable(rows.columns(0, rows.count)).items()}


def workbook(rows, change=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save("a.xlsx")
    return "a.xlsx"


def text(content):
    with open("a.csv", "w", newline="", encoding="utf-8") as file:
        file.write(content)
    return "a.csv"


@pytest.mark.parametrize(
    ("header", "value", "shown", "expected"),
    [
        ("beta (%)", 0.3, "0%", 0.3),
        ("beta", 0.3, "0.00 %;[Red]-0.00 %", 0.3),
        ("beta", 30, '0"%"', 0.3),
        ("slot_duration", 5, '0 "ms"', 0.005),
        ("slot_duration (s)", 5, r"0.0\ \m\s_)", 0.005),
        ("slot_duration", 5000, '#,##0," ms"', 0.005),
        ("distance", 2, 'General" µm"', 2e-6),
        ("distance (um)", 2, "0.00E+00", 2e-6),
        ("molecules", 5000, '0.0,"k"', 5000),
        ("molecules", 5000, "#,##0.00_);(#,##0.00)", 5000),
        ("molecules", 5000, '_-* #,##0_-;\\-* #,##0_-;_-* "-"??_-;_-@_-', 5000),
        ("molecules", 20, '0" dB"', 100),
        ("slot_duration (ms)", datetime.timedelta(seconds=90.5), "[h]:mm:ss.000", 90.5),
        ("slot_duration", datetime.time(0, 0, 2), "mm:ss", 2),
    ],
)
def test_a_cell_means_what_its_format_shows(header, value, shown, expected):
    def style(book):
        book.active["A2"].number_format = book.active["B2"].number_format = shown

    found = read(workbook([[header, "note"], [value, 7]], style))
    assert found[header.partition(" ")[0]] == [expected]


@pytest.mark.parametrize("shown", ["0%", '0 "each"', '[<1]0.0" um";0" mm"'])
def test_a_format_that_is_no_unit_of_the_parameter(shown):
    with pytest.raises(InputError, match="unit"):
        read(workbook([["distance"], [2]], lambda book: setattr(book.active["A2"], "number_format", shown)))


@pytest.mark.parametrize(("saved", "expected"), [("", None), ("0", None), ("60", [30, 60])])
def test_formulas_need_saved_values(saved, expected):
    with (
        zipfile.ZipFile(workbook([["molecules"], [30], ["=2*A2"]])) as old,
        zipfile.ZipFile("b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", f"<v>{saved}</v>".encode(), old.read(name)))
    if expected:
        assert read("b.xlsx")["molecules"] == expected
    else:
        with pytest.raises(InputError, match=r"A3.*no saved values.*recalculate and save"):
            read("b.xlsx")


def test_hidden_sheets_rows_and_columns():
    def second_sheet(book, state="hidden"):
        sheet = book.create_sheet("June")
        sheet["A1"], sheet["A2"] = "molecules", 99
        book.active, book.worksheets[0].sheet_state = 1, state

    rows = [["molecules", "beta"], [1, 0.1], [2, 0.2]]
    assert read(workbook(rows, second_sheet)) == {"molecules": [99]}
    assert read({"file": "a.xlsx", "sheet": "Sheet"})["molecules"] == [1, 2]
    with pytest.warns(InputWarning, match="using sheet 'Sheet'"):
        read(workbook(rows, lambda book: second_sheet(book, "visible")))
    with pytest.warns(InputWarning, match="1 hidden or filtered rows, from row 3"):
        assert read(workbook(rows, lambda b: setattr(b.active.row_dimensions[3], "hidden", True)))[
            "molecules"
        ] == [1, 2]
    with pytest.warns(InputWarning, match="hidden columns.*'beta'"):
        read(workbook(rows, lambda book: setattr(book.active.column_dimensions["B"], "hidden", True)))


def test_a_range_index_in_parquets_metadata(monkeypatch):
    monkeypatch.setattr(table, "BATCH", 2)
    pd.DataFrame({"beta": 0.5}, index=pd.RangeIndex(30, 120, 30, name="molecules")).to_parquet("a:1.parquet")
    assert read("a:1.parquet")["molecules"] == [30, 60, 90]


@pytest.mark.parametrize("stored", [False, True], ids=["frame", "parquet"])
@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (pd.array([2**60 + 1, 2**60 + 3, None], "Int64"), [str(2**60 + 1), str(2**60 + 3), ""]),
        (pd.Categorical([2**60 + 1, 2**60 + 3, None]), [str(2**60 + 1), str(2**60 + 3), ""]),
        (pd.array([True, False, None], "boolean"), ["True", "False", ""]),
        (
            pd.to_datetime(["2024-01-01 12:00"] * 3).tz_localize("Etc/GMT-2"),
            ["2024-01-01 12:00:00+02:00"] * 3,
        ),
    ],
    ids=["nullable", "categories", "flags", "zoned"],
)
def test_labels_keep_their_values_and_one_type(labels, expected, stored, monkeypatch):
    monkeypatch.setattr(table, "BATCH", 2)  # the gap is in a later piece
    frame = pd.DataFrame({"id": labels, "beta": 0.5})
    frame.to_parquet("a.parquet")
    assert jaxmc.load(paper.run(cases="a.parquet" if stored else frame, out="out")).id.tolist() == expected


def test_units_and_types_that_a_frame_or_parquet_carries():
    noted = pd.DataFrame({"distance": [2.0]})
    noted.attrs["units"] = {"distance": "um"}
    noted.to_parquet("noted.parquet")
    schema = pa.schema([pa.field("distance", pa.int32(), metadata={"unit": "um"})])
    pq.write_table(pa.table({"distance": [2]}, schema), "tagged.parquet")
    two_rows = pd.DataFrame([[2]], columns=pd.MultiIndex.from_tuples([("distance", "um")]))
    objects = [pd.DataFrame({"distance (um)": np.array([two], object)}) for two in (Decimal(2), np.int32(2))]
    for cases in (noted, "noted.parquet", "tagged.parquet", two_rows, *objects):
        assert read(cases) == {"distance": [2e-6]}
    durations = pd.DataFrame({"slot_duration": pd.to_timedelta(["250 ns", "2 min"])})
    durations.to_parquet("durations.parquet")
    assert read(durations) == read("durations.parquet") == {"slot_duration": [2.5e-7, 120]}


def test_an_index_level_that_is_also_a_column():
    frame = (
        pd.DataFrame({"molecules": [30, 60], "id": ["a", "b"]})
        .set_index(["molecules", "id"], drop=False)
        .drop(columns="id")
    )
    assert read(frame) == {"id": ["a", "b"], "molecules": [30, 60]}
    with pytest.raises(InputError, match="'molecules' is both in the index and a column"):
        read(frame.assign(molecules=[1, 2]))


@pytest.mark.parametrize(
    "units", [["um", "ms", "", ""], ["[µm]", "(ms)", "-", "text"], ["um", "ms", "1", None]]
)
def test_a_row_of_units(units):
    rows = [["distance", "slot_duration", "molecules", "note"], units, [1.5, 20, 30, "x"]]
    written = "\n".join(",".join(str(cell or "") for cell in row) for row in rows)
    expected = {"distance": [1.5e-6], "slot_duration": [0.02], "molecules": [30], "note": ["x"]}
    assert read(workbook(rows)) == read(text(written)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("distance (mm)\num\n1", "different units"),
        ("beta,id\n-,a\n0.5,b", "not a number"),
        ("Q1,beta\n1,0,5\n2,0,5", "has 3 cells"),
    ],
)
def test_what_only_looks_like_units_or_row_names(content, message):
    with pytest.raises(InputError, match=message):
        read(text(content))


@pytest.mark.parametrize("gap", [" ", "\t", ",", ";"])
def test_rs_row_names_are_an_index(gap):
    content = '"molecules" "noise_var"\n"1" 60 5\n"2" 30 4\n'.replace(" ", gap)
    assert read(text(content)) == {"molecules": [60, 30], "noise_var": [5, 4]}
    assert read(text(content.replace('"1"', '"near"')))["index"] == ["near", "2"]


def test_their_own_headers():
    names = {"N": "molecules", "gap": "distance (um)", "Ts": "tau", "v": "note"}
    expected = {"molecules": [100], "distance": [1e-5], "slot_duration": [0.002], "note": [3]}
    assert read({"file": text("Run 7\nN,gap,Ts (ms),v\n100,10,2,3"), "columns": names}) == expected
    with pytest.raises(InputError, match="unknown header 'gaps'; did you mean 'gap'"):
        read({"file": "a.csv", "columns": names | {"gaps": "beta"}})
    with pytest.raises(InputError, match="did you mean 'molecules'"):
        read({"file": "a.csv", "columns": {"N": "molecule"}})
    with pytest.warns(InputWarning, match='columns = { "Ts" = '):
        read(text("beta,Ts\n0.5,2"))


CELLS = st.sampled_from(
    [
        "30",
        "1.200",
        "0.25",
        " 7",
        "1e2",
        "",
        "-1",
        "nan",
        "2 dB",
        "0,5",
        "x",
        '"4"',
        "#4",
        "0x10",
        "1_0",
        "+.5",
        "5.",
    ]
)


@pytest.mark.filterwarnings("ignore::jaxmc.errors.InputWarning")
@given(
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.lists(st.lists(CELLS, min_size=0, max_size=4), max_size=2),
)
def test_arrows_reader_gives_the_same_values_and_messages(monkeypatch, gap, end, odd_rows):
    rows = [["molecules", "distance (um)", "id"], *[["30", "2.5", "7"]] * 9, *odd_rows, ["60", "1e-1", "8"]]
    text(end.join(gap.join(row) for row in rows))
    monkeypatch.setattr(plain, "_BLOCK", 40)
    found = []
    for smallest in (0, 1 << 30):
        monkeypatch.setattr(plain, "SMALLEST_FILE", smallest)
        try:
            found.append(read("a.csv"))
        except InputError as error:
            found.append(str(error))
    assert found[0] == found[1]


def test_a_plain_file_takes_arrows_reader(tmp_path):
    (tmp_path / "a.csv").write_text("beta,id\n" + "0.25,a\n" * 100)
    assert [len(piece.rows) for piece in plain.plain_pieces(tmp_path / "a.csv", 1, ",", 2)] == [100]
