"""Stored results: whole, resumable, never mixed and never lost."""

import csv
import errno
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import paper
import pytest
import scipy_model
from filelock import FileLock

import jaxmc
from jaxmc import InputError, InputWarning
from jaxmc.engine import plan
from jaxmc.store import parquet

STUDY = {
    "sample": {"points": 100, "ranges": {"noise_var": [1, 50]}},
    "grid": {"molecules": [30, 60, 90], "slots": [10, 1]},
}
OTHER = STUDY | {"fixed": {"beta": 0.4}}
FORMS = ["out", "out.csv", "out.parquet"]


@pytest.fixture(autouse=True)
def small_parts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plan.Plan, "block_rows", lambda *_, **__: 128)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("part-*")}


@pytest.mark.parametrize("out", FORMS)
def test_every_form_holds_the_sweep_and_its_record(out):
    expected, found = paper.sweep(**STUDY), jaxmc.load(paper.run(STUDY, out))
    assert_same(found, expected)
    assert expected.attrs.items() <= found.attrs.items()
    assert (
        found.attrs["complete"]
        and found.attrs["format"] == 1
        and {"jax", "jaxmc"} <= set(found.attrs["versions"])
    )
    if out != "out.csv":
        assert_same(pd.read_parquet(out), expected)
    assert {path.name for path in Path().iterdir()} <= {out, "out.csv.json"}
    found.loc[0, "rate"] = 0  # a frame of the user's own, to change as they like

    chosen = expected[(expected.molecules == 60) & (expected.rate > 0.5)].reset_index(drop=True)
    assert_same(jaxmc.load(out, ["noise_var"], [("Q1", "==", 60), ("rate", ">", 0.5)]), chosen[["noise_var"]])
    assert len(jaxmc.load(out, filters={"molecules": [30, 90], "k": 1})) == 200
    for arguments in (
        {"columns": ["raet"]},
        {"filters": [("rate", "~", 1)]},
        {"filters": [("rate", ">", "x")]},
    ):
        with pytest.raises(InputError, match=r"columns|filters"):
            jaxmc.load(out, **arguments)


@pytest.mark.parametrize("out", FORMS)
def test_another_study_needs_overwrite(out):
    first = jaxmc.load(paper.run(STUDY, out))
    paper.run(STUDY | {"fixed": {"beta": 0.5}}, out)
    for changed, what in ((OTHER, "fixed"), (STUDY | {"precision": "float32"}, "precision")):
        with pytest.raises(InputError, match=f"different study .changed: {what}"):
            paper.run(changed, out)
    assert_same(jaxmc.load(out), first)
    assert_same(jaxmc.load(paper.run(OTHER, out, overwrite=True)), paper.sweep(**OTHER))


def test_a_changed_cases_file_or_channel_is_another_study():
    Path("links.csv").write_text("beta\n0.5\n")
    paper.run(cases="links.csv", out="out")
    Path("links.csv").write_text("beta\n0.4\n")
    with pytest.raises(InputError, match="the cases table"):
        paper.run(cases="links.csv", out="out")

    def channel(speed):
        return {"channel": jaxmc.Channel(distribution=lambda t: speed * t / (1 + speed * t))}

    paper.run(fixed=channel(100), out="own")
    paper.run(fixed=channel(100), out="own")
    with pytest.raises(InputError, match="the channel's function"):
        paper.run(fixed=channel(200), out="own")


def test_overwrite_removes_only_what_jaxmc_wrote():
    paper.run(STUDY, "out")
    mine = [
        Path("out/notes.txt"),
        Path("mine.csv"),
        Path("mine.parquet"),
        Path("thesis/part-0000000000.parquet"),
    ]
    for path in mine:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    paper.run(out="out", overwrite=True)
    assert len(stamps("out")) == 1
    for out in ("mine.csv", "mine.parquet", "thesis"):
        with pytest.raises(InputError, match=r"did not write|not a jaxmc result"):
            paper.run(out=out, overwrite=True)
    assert [path.read_text() for path in mine] == ["mine"] * 4


def test_only_missing_and_damaged_parts_are_computed_again():
    expected = jaxmc.load(paper.run(STUDY, "out"))
    parts = sorted(Path("out").glob("part-*"))
    parts[0].unlink()
    parts[1].write_bytes(parts[1].read_bytes()[:500])
    flipped = bytearray(parts[2].read_bytes())
    flipped[4000] ^= 1
    parts[2].write_bytes(flipped)
    shutil.copy(parts[4], parts[3])
    Path("out/_manifest.json").write_text("{")
    with pytest.warns(InputWarning, match="incomplete: it holds 88 of 600 rows"):
        assert not jaxmc.load("out").attrs["complete"]
    before = stamps("out")
    assert_same(jaxmc.load(paper.run(STUDY, "out")), expected)
    assert [name for name, stamp in stamps("out").items() if before.get(name) == stamp] == [parts[4].name]


@pytest.mark.parametrize("out", ["out", "out.parquet"])
def test_a_full_disk_loses_nothing(out, monkeypatch, run_paper):
    write = parquet.pq.ParquetWriter.write_table

    def until_full(writer, table):
        if len(table) < 128:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(writer, table)

    Path("a.toml").write_text("[grid]\nQ1 = {from = 1, to = 600, step = 1}")
    with monkeypatch.context() as patch:
        patch.setattr(parquet.pq.ParquetWriter, "write_table", until_full)
        status, _, err = run_paper("a.toml", "-o", out)
    assert (
        status == 1
        and "no room" in err
        and not Path("out.parquet").exists()
        and not list(Path().rglob("*.partial"))
    )
    status, _, err = run_paper("a.toml", "-o", out)
    assert (
        status == 0 and len(jaxmc.load(out)) == 600 and (out != "out" or "512 of 600 rows are already" in err)
    )


def test_a_folder_in_use_is_refused():
    paper.run(STUDY, "out")
    with FileLock("out/_lock"), pytest.raises(InputError, match="in use"):
        paper.run(STUDY, "out", overwrite=True)
    assert len(jaxmc.load("out")) == 600


@pytest.mark.slow
def test_a_killed_run_resumes_to_exactly_the_same_rows():
    Path("a.toml").write_text(
        "preset = 'paper'\n[sample]\npoints = 3000\nranges = {distance = [1e-6, 9e-6]}\n"
        "[grid]\nQ1 = {from = 1, to = 1000, step = 1}"
    )
    # A background job starts with Ctrl-C ignored, so the child switches it on.
    launch = "import signal; signal.signal(2, signal.default_int_handler); import jaxmc.__main__"
    arguments = [sys.executable, "-c", launch, "run", "a.toml", "-o", "out"]
    for ending, status in ((signal.SIGKILL, -9), (signal.SIGINT, 1)):
        before = len(stamps("out"))
        with subprocess.Popen(
            arguments,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            while len(stamps("out")) <= before and process.poll() is None:
                time.sleep(0.005)
            process.send_signal(ending)
            assert "Traceback" not in process.communicate()[1] and process.returncode == status
    kept = stamps("out")
    resumed = jaxmc.load(jaxmc.run("a.toml", "out"))
    assert kept.items() < stamps("out").items()
    subprocess.run([*arguments[:-1], "whole"], check=True, capture_output=True)
    assert resumed.equals(pd.read_parquet("whole"))


def test_labels_stay_text_in_csv():
    labels = ["=SUM(A1)", "+1", "@x", "-2", "'=kept", "$x", 'a "b",\nc', "", "NaN", "007"]
    paper.run(cases=pd.DataFrame({"=note": labels, "beta": 0.5}), out="out.csv")
    with open("out.csv", newline="") as file:
        assert not any(row[0].startswith(("=", "+", "-", "@")) for row in csv.reader(file))
    assert jaxmc.load("out.csv")["=note"].tolist() == labels


def test_an_edited_csv_is_noticed_and_kept():
    path = paper.run(STUDY, "out.csv")
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:50]))
    with pytest.warns(InputWarning, match="may be incomplete"):
        assert len(jaxmc.load(path)) == 49
    with pytest.raises(InputError, match="has been edited"):
        paper.run(STUDY, path)


@pytest.mark.parametrize("name", ["folder", "file.csv", "file.parquet"])
def test_format_1_opens(name):
    found = jaxmc.load(scipy_model.DATA / "format1" / name)
    assert (
        found.attrs["complete"]
        and found.attrs["format"] == 1
        and found.attrs["fixed"]["slot_duration"] == 0.005
    )
    assert found.note.tolist() == ["=first"] * 2 + ["second"] * 2 and found.slots.tolist() == [1, 10] * 2
    scipy_model.assert_matches(
        found, scipy_model.evaluate_all(found[["distance", "slots"]], slot_duration=0.005)
    )


def test_format_1_is_recognised_as_its_own_study():
    shutil.copytree(scipy_model.DATA / "format1", "copy")
    before = stamps("copy/folder")
    for out in ("folder", "file.csv", "file.parquet"):
        with pytest.warns(InputWarning, match=r"from jaxmc 0\.1\.0"):
            paper.run("copy/study.toml", f"copy/{out}")
    assert stamps("copy/folder") == before


def test_a_newer_format_is_refused():
    manifest = paper.run(STUDY, "out") / "_manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    with pytest.raises(InputError, match="newer jaxmc"):
        jaxmc.load("out")
