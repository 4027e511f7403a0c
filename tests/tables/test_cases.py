"""Cases tables as people save them. Each must read as the clean one does."""

import warnings

import openpyxl
import pandas as pd
import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import build_study

import jaxmc
from jaxmc import InputError, InputWarning
from jaxmc.tables import table as tables

CLEAN = pd.DataFrame(
    {
        "id": ["a", "b"],
        "distance": [1.5e-6, 2e-6],
        "slot_duration": [0.01, 0.0025],
        "molecules": [60.0, 1200.0],
    }
)
CSV = "id,distance,slot_duration,molecules\na,1.5e-6,0.01,60\nb,2e-6,0.0025,1200\n"
UNITS = "id,Distance (µm),tau [ms],Q1\na,1.5,10,60\nb,2,2.5,1200\n"


def read(cases):
    rows = build_study({"cases": cases}).rows
    return pd.DataFrame(rows.readable(rows.columns(0, rows.count)))


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "links.csv").write_bytes(text.encode(encoding))
        return tmp_path / "links.csv"

    return save


TEXTS = {
    "clean": CSV,
    "tabs": CSV.replace(",", "\t"),
    "windows line ends": CSV.replace("\n", "\r\n"),
    "old mac line ends": CSV.replace("\n", "\r"),
    "no last line end": CSV.strip(),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'id,distance,tau,Q1\na,"1,5e-6","0,01",60\nb,2e-6,"0,0025",1200\n',
    "thousands settled by commas": "id;d0 (um);tau (ms);Q1\na;1,5;10;60\nb;2;2,5;1.200\n",
    "thousands settled by points": 'id,d0 (um),tau (ms),Q1\na,1.5,10,60\nb,2,2.5,"1,200"\n',
    "thousands by a space": UNITS.replace("1200", "1 200"),
    "blank rows and trailing separators": "\n,,,\n" + CSV.replace("\n", ",,\n\n , ,,\n"),
    "title and comments": "Links for distance, June\n# made by MATLAB\n% twice\n" + CSV + "# the end\n",
    "excel's hint": "sep=;\n" + CSV.replace(",", ";"),
    "header as a comment": "# " + CSV.replace(",", " "),
    "pandas index": CLEAN.to_csv(),
    "pandas index, read and saved again": "Unnamed: 0" + CLEAN.to_csv(),
    "pandas printed": CLEAN.to_string(formatters={"distance": "{:g}".format}),
    "single spaces": CSV.replace(",", " "),
    "aligned, with units": "id   Distance (µm)   Slot Duration   Q1\n--   ---   ---   --\n"
    "a    1.5   10 ms    60\nb    2   2.5 ms   1200\n",
    "padded": CSV.replace(",", " , "),
    "upper case": CSV.replace("distance,slot_duration,molecules", "DISTANCE, Slot Duration ,Molecules"),
    "symbols": CSV.replace("distance,slot_duration,molecules", "d₀,τ,Q_1"),
    "units in headers": UNITS,
    "units in capitals": UNITS.replace("Distance (µm),tau [ms]", "Distance （µm）,tau [ms]".upper()),
    "units as suffixes": UNITS.replace("Distance (µm),tau [ms]", "distance_um,tau / ms"),
    "units in cells": "id,distance,tau,Q1\na,1.5 µm,10ms,60\nb,2 μm,2500 us,1200\n",
    "a cell's unit wins": UNITS.replace(",2,", ",2000 nm,"),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_forms(saved, form):
    pd.testing.assert_frame_equal(read(saved(TEXTS[form])), CLEAN, check_exact=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "cp1251"])
def test_encodings(saved, encoding):
    pd.testing.assert_frame_equal(read(saved(UNITS, encoding)), CLEAN, check_exact=True)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32", "cp850", "cp932"])
def test_other_encodings_are_refused_until_they_are_named(saved, encoding):
    path = saved(UNITS.replace("µ", "μ") if encoding == "cp932" else UNITS, encoding)
    with pytest.raises(InputError, match=r"encoding is not clear|unknown unit"):
        read(path)
    pd.testing.assert_frame_equal(read({"file": path, "encoding": encoding}), CLEAN, check_exact=True)


@given(st.text(st.characters(categories=("L", "Sm", "So"), min_codepoint=0xA1), min_size=1, max_size=6))
def test_a_label_in_utf_8_is_never_taken_for_a_code_page(saved, label):
    assert read(saved(f"note,beta\n{label} 1,0.5\n")).note[0] == f"{label} 1"


def test_a_code_page_is_never_guessed_in_silence(saved):
    path = saved("note,beta\nопыт,0.5\n", "cp1251")
    with pytest.raises(InputError, match="encoding is not clear"):
        read(path)
    assert read({"file": path, "encoding": "cp1251"}).note[0] == "опыт"


def test_workbooks_parquet_and_frames(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("links")
    for row in (
        ["June"],
        [],
        [None, "id", "Distance (µm)", "tau", "Q1"],
        [None, "a", 1.5, "10 ms", 60],
        [],
        [None, "b", 2, 0.0025, 1200],
    ):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    CLEAN.to_excel(tmp_path / "b.xlsx")
    CLEAN.set_axis([7, 3]).to_parquet(tmp_path / "c.parquet", index=True)
    for cases in (*sorted(tmp_path.iterdir()), CLEAN.set_index("id"), CLEAN.convert_dtypes()):
        pd.testing.assert_frame_equal(read(cases), CLEAN, check_exact=True)


def test_a_workbook_column_without_a_header_is_not_dropped(tmp_path):
    pd.DataFrame({"beta": [0.5], "": [60]}).to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.raises(InputError, match="row 2: column 2 holds 60 but has no header"):
        read(tmp_path / "a.xlsx")


def test_labels_pass_through_unchanged(saved):
    found = read(saved('id,note,run,beta\n007,=SUM(A1),1,0.5\n#2,"two\nlines, $x",2,0.5\n3,,3,0.5\n'))
    assert found.to_dict("list") == {
        "id": ["007", "#2", "3"],
        "note": ["=SUM(A1)", "two\nlines, $x", ""],
        "run": [1, 2, 3],
        "beta": [0.5] * 3,
    }
    with pytest.warns(InputWarning, match="'temperature' is not a parameter"):
        assert read(saved("temperature,beta\n37,0.5\n")).temperature[0] == 37


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('beta,Q1\n1,60\n0,"1,200"\n', "row 3, column 'Q1': '1,200' is ambiguous"),
        ("Q1\n1,200\n", "row 2.*ambiguous"),
        ("beta;Q1\n1;1.200\n", "ambiguous"),
        ("Title\nbeta,Q1\n0.5,\n", "row 3, column 'Q1': the cell is empty"),
        ("beta,Q1\n0.5\n", "cell is empty"),
        ("beta,Q1\n0,5,60\n", "row 2 has 3 cells.*semicolons"),
        ("beta,Q1,\n0,5,60\n", "has no header"),
        ("beta\nNaN\n", "not a number"),
        ("beta\nTRUE\n", "not a number"),
        ("Q1,beta\n#N/A,0.5\n", "row 2.*not a number"),
        ("beta\n2\n", "row 2.*from 0 to 1"),
        ("slots\n2.5\n", "whole"),
        ("Q1\n1_000\n", "cannot read"),
        ("Q1;beta\n1,2,3;1\n", "not a number"),
        ("beta,distanse\n0.5,1\n", "did you mean 'distance'"),
        ("molecule\n1\n", "did you mean 'molecules'"),
        ("beta,dist\n0.5,1\n", "'distance'"),
        ("Tau [Ms]\n1\n", "ambiguous"),
        ("distance (ms)\n1\n", "wrong dimension"),
        ("tau,slot_duration\n1,1\n", "twice"),
        ("beta\n", "no rows"),
        ("", "no header"),
        ("1,2\n", "no header"),
        ('beta,note\n0.5,"open\n0.4,next\n', "quote"),
    ],
)
def test_bad_tables(saved, text, message):
    with pytest.raises(InputError, match=f"links.csv: .*{message}"):
        read(saved(text))


def test_the_user_can_settle_an_ambiguous_number(saved):
    assert [read({"file": saved("Q1\n1,200\n"), "decimal": mark}).molecules[0] for mark in ".,"] == [
        1200,
        1.2,
    ]


@pytest.mark.parametrize(
    "column", [[0.5, None], [True, False], pd.to_datetime(["2020-01-01"] * 2), ["0.5", None]]
)
def test_bad_frames(column):
    with pytest.raises(InputError, match=r"row \d, column 'beta'"):
        read(pd.DataFrame({"beta": column}))


def test_a_large_table_is_read_in_pieces(saved, monkeypatch):
    monkeypatch.setattr(tables, "BATCH", 7)
    text = (
        "id;Q1;channel\n"
        + "".join(f"{n};1.{n:03d};{'mobile' if n < 20 else 'sphere'}\n" for n in range(30))
        + "30;0,5;mobile\n"
    )
    rows = build_study({"cases": saved(text)}).rows
    found = rows.readable(rows.window(5, 23).columns(5, 23))
    assert found["id"].tolist() == list(range(5, 23)) and found["molecules"].tolist() == list(
        range(1005, 1023)
    )
    assert found["channel"].tolist() == ["mobile"] * 15 + ["sphere"] * 3


PIECES = [
    *'\n\r,;\t "#.-e(%\0µ',
    "beta",
    "Q1",
    "id",
    "tau [ms]",
    "channel",
    "slots",
    "0",
    "1",
    "200",
    "0.5",
    "ms",
    "9" * 400,
]


@pytest.mark.filterwarnings("ignore::jaxmc.errors.InputWarning")
@settings(max_examples=500)
@given(
    st.sampled_from([b"", b"Q1\n", b"id,beta\n", b"tau;Q1\n", b"Q1 k\n", b"PAR1", b"PK\3\4", b"\xff\xfe"]),
    st.lists(st.sampled_from(PIECES), max_size=14).map(lambda pieces: "".join(pieces).encode())
    | st.binary(max_size=40),
)
def test_any_file_gives_rows_or_an_input_error(tmp_path, start, rest):
    (tmp_path / "any").write_bytes(start + rest)
    try:
        assert len(read(tmp_path / "any")) > 0
    except InputError as error:
        assert "any: " in str(error) or "cases" in str(error)


def test_labels_that_a_csv_guards_come_back_as_they_were(tmp_path):
    labels = ["-salt", "-0.5", "=1+1", "+x", "@a", "'quoted", "'-x", "plain"]
    out = paper.run(
        {"cases": pd.DataFrame({"-note": labels, "distance": 1e-6}), "task": "response"}, tmp_path / "a.csv"
    )
    assert "'=1+1" in out.read_text()
    assert jaxmc.load(out)["-note"].tolist() == labels
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # its results pass through
        assert read(out)["-note"].tolist() == labels
