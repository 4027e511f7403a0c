"""Odd names, failures between steps, other readers, and joining results."""

import errno
import os
import shutil
from pathlib import Path

import pandas as pd
import paper
import pytest
from scipy_model import DATA

import jaxmc
from jaxmc import InputError, InputWarning
from jaxmc.store.reading import read_head

STUDY = {"grid": {"molecules": [30, 60, 90]}}
OTHER = {"grid": {"noise_var": [1, 2]}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("out", ["run-12:30:00", "tau:5ms.parquet", "s3:50%#1.csv"])
def test_a_name_is_never_an_address(out):
    for _ in range(2):
        pd.testing.assert_frame_equal(jaxmc.load(paper.run(STUDY, out)), paper.sweep(**STUDY))


@pytest.mark.parametrize("failing", [1, 2, 3])
def test_a_csv_and_its_record_agree_whichever_step_fails(failing, monkeypatch):
    paper.run(STUDY, "a.csv")
    steps, replace = [], os.replace

    def held_open(source, target):
        steps.extend([target] * str(target).startswith("a.csv"))
        if len(steps) == failing:
            raise PermissionError(errno.EACCES, "The file is in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", held_open)
    with pytest.raises(InputError, match="close it"):
        paper.run(OTHER, "a.csv", overwrite=True)
    pd.testing.assert_frame_equal(jaxmc.load("a.csv"), paper.sweep(**(OTHER if failing == 3 else STUDY)))


@pytest.mark.parametrize("out", ["out", "out.csv", "out.parquet"])
def test_a_power_cut(out, monkeypatch):
    synced, early, replace, sync = set(), [], os.replace, os.fsync
    monkeypatch.setattr(os, "fsync", lambda handle: synced.add(os.fstat(handle).st_ino) or sync(handle))
    monkeypatch.setattr(
        os,
        "replace",
        lambda a, b: (
            early.extend([b] * ("out" in str(b) and os.stat(a).st_ino not in synced)) or replace(a, b)
        ),
    )
    study = STUDY | {"plot": {"x": "molecules", "y": "rate"}}
    expected = jaxmc.load(paper.run(study, out))
    assert synced and not [name for name in early if not Path(name).is_absolute()]
    for overwrite in (False, True):
        for path in Path().rglob("*.*"):
            path.write_bytes(b"")
        pd.testing.assert_frame_equal(jaxmc.load(paper.run(study, out, overwrite=overwrite)), expected)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
@pytest.mark.parametrize("out", ["out", "out.csv"])
def test_a_file_system_without_locks(code, out, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.warns(InputWarning, match="has no locks"):
        assert len(jaxmc.load(paper.run(STUDY, out))) == 3


def test_polars_and_duckdb_read_a_folder_with_a_figure():
    import duckdb
    import polars

    expected = jaxmc.load(paper.run(STUDY | {"plot": {"x": "molecules", "y": "rate"}}, "out")).rate.tolist()
    assert polars.read_parquet("out/part-*.parquet")["rate"].to_list() == expected
    assert duckdb.sql("select rate from 'out/part-*.parquet'").fetchnumpy()["rate"].tolist() == expected


@pytest.mark.parametrize("out", ["out.csv", "out.parquet"])
def test_the_preview_reads_only_the_start(out, monkeypatch):
    monkeypatch.setattr("jaxmc.engine.plan.Plan.block_rows", lambda *_, **__: 4096)
    path = paper.run({"grid": {"molecules": range(1, 16_001)}}, out)
    whole = bytearray(path.read_bytes())
    whole[len(whole) * 9 // 10] ^= 0x55
    path.write_bytes(whole)
    assert read_head(path, 5).molecules.tolist() == [1, 2, 3, 4, 5]
    with pytest.raises((InputError, InputWarning)):
        jaxmc.load(path)


def test_joined_results_gain_the_fixed_values_that_differ(command):
    near, far = (
        paper.run(STUDY | {"fixed": {"distance": d}}, out) for d, out in ((1e-6, "near"), (3e-6, "far.csv"))
    )
    expected = paper.sweep(grid={"distance": [1e-6, 3e-6], **STUDY["grid"]})
    pd.testing.assert_frame_equal(jaxmc.load([near, far]), expected, rtol=1e-12)
    assert jaxmc.load([near, far], ["rate"], {"distance": "3 um", "Q1": 60}).rate.tolist() == pytest.approx(
        [expected.rate[4]]
    )
    for results in ([near, far], jaxmc.load([near, far]), [jaxmc.load(near), jaxmc.load(far)]):
        assert len(jaxmc.plot(results, "molecules", "rate").axes[0].lines) == 2
    assert command("plot", near, far, "-x", "Q1", "-y", "rate", "-o", "both.png")[0] == 0


def test_joining_unlike_results():
    first, second = paper.run(STUDY, "a"), paper.run(OTHER | {"precision": "float32"}, "b")
    found = jaxmc.load([first, second])
    assert found.molecules.tolist() == [30, 60, 90, 60, 60] and found.result.tolist() == list("aaabb")
    assert "statistics" not in jaxmc.load(
        [DATA / "format1" / "folder", first], ["molecules", "slot_duration"]
    )
    with pytest.raises(InputError, match="only some of these results have note"):
        jaxmc.load([DATA / "format1" / "folder", first])


def test_a_half_finished_folder_from_the_first_release_resumes():
    shutil.copytree(DATA / "format1", "copy")
    expected = jaxmc.load("copy/folder")
    next(Path("copy/folder").glob("part-*")).unlink()
    pd.testing.assert_frame_equal(
        jaxmc.load(paper.run("copy/study.toml", "copy/folder")), expected, rtol=1e-12
    )
