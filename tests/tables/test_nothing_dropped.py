"""What a table says about its values is never dropped."""

import datetime
import json

import numpy as np
import openpyxl
import pandas as pd
import paper
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy_model
from studies import build_study

from jaxmc import InputError, InputWarning
from jaxmc.tables import table as tables

SPHERE = {"topology": "direct", "channel": "sphere"}


def read(cases, **fixed):
    rows = build_study({"cases": cases, "fixed": fixed}).rows
    return {name: column.tolist() for name, column in rows.columns(0, rows.count).items()}


@pytest.fixture
def text(tmp_path):
    def write(content):
        (tmp_path / "links.csv").write_text(content, encoding="utf-8")
        return tmp_path / "links.csv"

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(rows, number_format="General"):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for (cell,) in book.active.iter_rows(min_row=2, max_col=1):
            cell.number_format = number_format
        book.save(tmp_path / "links.xlsx")
        return tmp_path / "links.xlsx"

    return write


@pytest.mark.parametrize(
    ("name", "cell"),
    [("channel_memory", "all"), ("counting_error", "NA"), ("counting_error", ""), ("time", "noon")],
)
def test_a_bad_cell_is_refused_unless_its_column_is_a_label(text, name, cell):
    path = text(f"slot_duration,{name}\n0.002,0\n0.002,1\n0.002,{cell}\n")
    with pytest.raises(InputError, match=f"row 4, column '{name}'"):
        read(path)
    assert read({"file": path, "labels": [name]})[name] == ["0", "1", cell]


def test_inf_means_unlimited(text):
    found = paper.sweep(cases=text("slot_duration,channel_memory\n0.002,0\n0.002,1\n0.002,Inf\n"))
    slot = scipy_model.DEFAULTS | {"slot_duration": 0.002}
    np.testing.assert_allclose(found.p_error[:2], [0.0296, 0.0535], atol=5e-5)
    assert found.p_error[2] == pytest.approx(scipy_model.evaluate(**slot)["p_error"], rel=1e-7)
    found = paper.sweep(cases=text("reactivity (um/s)\n50\ninf\n"), fixed=SPHERE).p_error
    assert found[0] > found[1] == pytest.approx(paper.sweep(fixed=SPHERE).p_error[0], rel=1e-12)
    with pytest.raises(InputError, match="finite ends"):
        build_study({"fixed": SPHERE, "grid": {"reactivity": {"from": 0, "to": "inf", "points": 3}}})
    with pytest.raises(InputError, match="molecules = inf is not allowed"):
        read(text("molecules\ninf\n"))


def test_a_late_inf_gives_its_column_one_type(text, monkeypatch):
    monkeypatch.setattr(tables, "BATCH", 2)
    rows = build_study({"cases": text("channel_memory\n0\n1\n2\ninf\n")}).rows
    assert {rows.columns(row, row + 1)["channel_memory"].dtype for row in range(4)} == {np.dtype(float)}


@pytest.mark.parametrize(
    "content",
    [
        "relay_pf,slot_duration\n%,ms\n0.5,0.8\n",
        "relay_pf;slot_duration\n# %;ms\n0,5;0,8\n",
        "relay_pf\tslot_duration\n# measured in June\n% %\t[ms]\n0.5\t0.8\n",
        "relay_pf  slot_duration\n#  %   ms\n0.5  0.8\n",
        "relay_pf  slot_duration\n%   ms\n0.5  0.8\n",
        "slot_duration,relay_pf\n// ms,%\n0.8,0.5\n",
        "slot_duration,relay_pf (%)\n%ms,\n0.8,0.5\n",
        "slot_duration (ms),relay_pf (%)\n-,–\n0.8,0.5\n",
        "slot_duration (ms),relay_pf (%)\n[-],---\n0.8,0.5\n",
        "slot_duration (ms),relay_pf (%)\n# a note, on the data\n0.8,0.5\n",
    ],
)
def test_a_row_of_units_is_no_comment_and_dashes_are_no_link(text, content):
    assert read(text(content)) == {"relay_pf": [0.005], "slot_duration": [0.0008]}


def test_commented_units_with_a_power(text):
    found = read(text("slot_duration\tdiff_molecule\n# ms\tcm2/s\n0.8\t5e-6\n"))
    assert found == {"slot_duration": [0.0008], "diff_molecule": [5e-10]}
    with pytest.warns(InputWarning, match="only some of it is units"):
        read(text("slot_duration,distance\n# ms,roughly\n0.8,1e-6\n"))


@pytest.mark.parametrize(
    "last", [[["Total", 30]], [["Mean", None]], [["mean", 15], ["SD", 7.1]], [[None, "Sum"]]]
)
def test_last_rows_of_totals_are_left_out(workbook, last):
    with pytest.warns(InputWarning, match="left out of the cases, as a summary: rows? (from )?4"):
        found = read(workbook([["name", "molecules"], ["a", 10], ["b", 20], *last]))
    assert found == {"name": ["a", "b"], "molecules": [10, 20]}


@pytest.mark.parametrize("names", [["a", "total loss"], ["min", "mean", "max"], ["mean", "mean"], ["mean"]])
def test_other_labels_are_no_totals(workbook, names):
    assert read(workbook([["name", "molecules"], *([name, 10] for name in names)]))["name"] == names


def test_a_fusion_rule_is_no_total(text):
    assert read(text("topology,fusion\nfusion,or\nfusion,sum\n"))["fusion"] == [0, 1]


def test_units_in_arrows_copy_of_attrs(tmp_path):
    table = pa.Table.from_pandas(pd.DataFrame({"slot_duration": [0.8]}))
    about = json.loads(table.schema.metadata[b"pandas"]) | {"attributes": {"units": {"slot_duration": "ms"}}}
    pq.write_table(table.replace_schema_metadata({"pandas": json.dumps(about)}), tmp_path / "links.parquet")
    assert read(tmp_path / "links.parquet") == {"slot_duration": [0.0008]}


@pytest.mark.parametrize(
    ("number_format", "seconds"),
    [('"ms "0.0', 0.0008), ('"[ms] "0.0', 0.0008), ('"about "0.0', 0.8), ('"d = "0.0', 0.8)],
)
def test_a_unit_before_the_digits(workbook, number_format, seconds):
    assert read(workbook([["slot_duration"], [0.8]], number_format)) == {"slot_duration": [seconds]}


@pytest.mark.parametrize("number_format", ["[h]:mm:ss.000", "mm:ss.0"])
def test_a_duration_keeps_its_digits(workbook, number_format):
    cells = [[datetime.timedelta(microseconds=1500)], [270e-9 / 86400]]
    assert read(workbook([["slot_duration"], *cells], number_format)) == {"slot_duration": [0.0015, 2.7e-7]}


def test_rows_that_are_taken_for_rs_say_so(text):
    with pytest.warns(InputWarning, match="read as R's row names"):
        assert read(text("molecules;beta\n1;30;0.4\n2;60;0.5\n"))["molecules"] == [30, 60]


def test_an_unnamed_index_is_a_label_unless_it_is_numbers():
    frame = pd.DataFrame({"molecules": [30, 60]})
    assert read(frame.set_axis(["near", "far"]))["index"] == ["near", "far"]
    assert list(read(frame.set_axis([7, 3]))) == ["molecules"]
    assert list(read(frame.set_axis(pd.MultiIndex.from_tuples([("a", 0), ("b", 1)])))) == [
        "level_0",
        "molecules",
    ]


@pytest.mark.parametrize("minus", ["-", "−"])
def test_a_minus_sign_after_a_number_is_not_taken_for_the_dash_of_no_unit(text, minus):
    assert read(text("noise_mean\n2.5 -\n"))["noise_mean"] == [2.5]
    with pytest.raises(InputError, match=r"row 3.*put a minus sign before the digits"):
        read(text(f"noise_mean\n1.5\n2.5{minus}\n"))
    with pytest.raises(InputError, match="put a minus sign before the digits"):
        read(None, noise_mean=f"2.5{minus}")
