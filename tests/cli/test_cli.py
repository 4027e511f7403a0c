"""The command, and study files as editors save them."""

import io
import itertools
import re
from pathlib import Path

import jax
import pandas as pd
import paper
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studies import TEXTBOOK, open_study

import jaxmc
from jaxmc.engine import compiling
from jaxmc.link.parameters import PARAMETERS

STUDY = '# Zürich\ncases = "in\\new.csv"\n[fixed]\nd0 = "2 µm"\n[grid]\nnoise_var = [1, 10]\n'


def test_init_then_run_gives_a_table_and_a_figure(command):
    assert command("init")[0] == 0 and command("init")[0] == 2
    status, out, err = command("run")
    (folder,) = Path("results/runs").glob("study-*")
    assert (status, out) == (0, "") and str(folder) in err and "p_error" in err and "rows/s" in err
    assert len(pd.read_parquet(folder)) == 60 and (folder / "_plot.png").stat().st_size > 10_000
    assert Path("results/runs/.gitignore").read_text() == "*\n"
    assert (
        command("plot", folder, "-x", "Q1", "-y", "p_error", "--where", "tau=200,400ms", "-o", "a.pdf")[0]
        == 0
    )
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_study_files_from_any_editor(run_paper, encoding, newline):
    Path("studies/in").mkdir(parents=True)
    Path("studies/in/new.csv").write_text("Q1\n30\n")
    Path("studies/a.toml").write_bytes(STUDY.replace("\n", newline).encode(encoding))
    status, out, _ = run_paper("studies/a.toml", "-o", "-")
    expected = paper.sweep(fixed={"distance": 2e-6}, grid={"molecules": [30], "noise_var": [1, 10]})
    assert status == 0
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected, check_dtype=False, rtol=1e-14)


def test_flags_override_the_file(run_paper):
    Path("a.toml").write_text(
        "[fixed]\ntau = 1\n[paired]\nrelay_pd = [0.9]\n"
        "[grid]\nQ1 = [1, 2]\nnoise_var = [1, 2]\nnoise_mean = [1, 2]"
    )
    Path("links.csv").write_text("id,beta\n7,0.1\n")
    flags = ["slot_duration=5ms,10 ms", "molecules=30,60,90", "noise_mean=4", "relay_pd=1", "beta=0.5"]
    _, out, _ = run_paper("a.toml", "-o", "-", "--cases", "links.csv", *(f"--set={flag}" for flag in flags))
    found = pd.read_csv(io.StringIO(out))
    assert (
        list(found)[:5] == ["id", "molecules", "noise_var", "slot_duration", "p_detect"] and len(found) == 12
    )
    assert found.rate.iloc[-1] == pytest.approx(
        paper.sweep(fixed={"Q1": 90, "noise_var": 2, "noise_mean": 4, "relay_pd": 1}).rate[0]
    )


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("[fixd]", [], "a.toml: unknown key or section 'fixd'; did you mean 'fixed'?"),
        ("[grid]\nbeta = [0.1, 2]", [], "a.toml: [grid]: beta = 2.0 is not allowed: it must be from 0 to 1"),
        ("[fixed]\ntau = 10 ms", [], "needs quotes"),
        ("[fixed]\nbeta = 0,5", [], "decimal point"),
        ("task = “capacity”", [], "plain quotes"),
        ("[fixed]\nbeta = nan", [], "nan"),
        ("[fixed]\nbeta = true", [], "not a number"),
        ("x = " + "[" * 5000, [], "not valid TOML"),
        ('cases = "gone.csv"', [], "gone.csv: there is no such file"),
        ("", ["--set", "beta"], "NAME=VALUE"),
        ("", ["--set", "bta=1"], "--set: unknown parameter 'bta'; did you mean 'beta'?"),
        ("", ["--precision", "half"], "float32"),
        ("[grid]\nbeta = {from=0,to=1,points=1e8}\nQ1 = {from=0,to=1,points=1e8}", [], "on disk"),
    ],
)
def test_bad_input_gives_status_2_and_no_output(run_paper, text, flags, message):
    Path("a.toml").write_text(text)
    status, out, err = run_paper("a.toml", *flags)
    assert (status, out) == (2, "") and message in err and err.count("\n") == 1
    assert [path.name for path in Path().iterdir()] == ["a.toml"]


def test_a_warning_is_one_line(run_paper):
    status, out, err = run_paper("--set", "distance=5", "--set", "noise_var=1,2,3", "--dry-run")
    assert status == 0 and err == "warning: distance = 5 has no unit, so it means 5 m; is one missing?\n"
    assert (
        "noise_var: 3 points" in out and "on disk" in out and "roughly" in out and not any(Path().iterdir())
    )


def test_info_lists_every_parameter(command):
    status, out, _ = command("info")
    assert status == 0 and "devices" in out and all(f"\n{name} " in out for name in PARAMETERS)


def test_help_errors_and_dry_runs_do_not_start_jax(python, tmp_path):
    (tmp_path / "a.toml").write_text('[fixed]\ndistance = "1 ms"')
    script = """
import sys
from jaxmc import cli
for arguments in (["--help"], ["run", "a.toml"], ["init"], ["run", "--dry-run", "--set", "tau=1ms,2ms"]):
    sys.argv[1:] = arguments
    print("status", cli.exit_status())
print(sorted({"jax", "pandas", "pint", "matplotlib", "scipy"} & set(sys.modules)))
"""
    lines = python(script).splitlines()
    assert [line[-1] for line in lines if line.startswith("status")] == list("0200") and lines[-1] == "[]"


@pytest.mark.filterwarnings("ignore::jaxmc.errors.InputWarning")
@given(
    st.integers(0, len(STUDY)), st.integers(0, 4), st.binary(max_size=4) | st.text(max_size=4).map(str.encode)
)
def test_any_edit_of_a_study_file_gives_a_study_or_an_input_error(tmp_path, at, cut, inserted):
    (tmp_path / "in").mkdir(exist_ok=True)
    (tmp_path / "in/new.csv").write_text("Q1\n30\n")
    (tmp_path / "a.toml").write_bytes(STUDY.encode()[:at] + inserted + STUDY.encode()[at + cut :])
    try:
        assert open_study(tmp_path / "a.toml", {}, []).rows.count > 0
    except jaxmc.InputError as error:
        assert "a.toml: " in str(error)


@pytest.mark.parametrize("name", ["out.xlsx", "out.nc"])
def test_an_output_in_another_format_is_refused_with_the_formats(name, run_paper):
    status, _, err = run_paper("-o", name)
    assert status == 2 and ".csv or .parquet" in err and not any(Path().iterdir())


def test_a_long_run_states_its_estimate_before_it_computes(run_paper, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    assert "Estimated" not in run_paper()[2]
    monkeypatch.setattr("jaxmc.engine.runner.show_progress", interrupt)
    Path("long.toml").write_text(
        'task = "simulate"\n[fixed]\ndetector = "sequence"\ndetector_memory = 12\nslots = 10000\n'
    )
    assert re.search(r"Estimated time: about \d+ (h|min|days)", run_paper("long.toml")[2])


def test_a_long_exact_study_names_the_quick_approximation(capsys, monkeypatch):
    monkeypatch.setattr("jaxmc.engine.runner.show_progress", lambda *_: 1 / 0)
    link = {name: value for name, value in TEXTBOOK.items() if name != "molecules"}
    with pytest.raises(ZeroDivisionError):
        jaxmc.sweep(fixed=link, grid={"molecules": {"from": 100, "to": 1000, "points": 10**7}})
    assert re.search(r'Estimated time: about \d+ (min|h).*statistics = "gaussian"', capsys.readouterr().err)


@pytest.mark.slow
def test_check_reports_agreement_and_fails_on_a_mismatch(command, monkeypatch):
    status, out, _ = command("check", "float32", "response")
    assert status == 0 and out.count("| ok |") == 2 and "links a second" in out
    call = compiling.call
    monkeypatch.setattr(compiling, "call", lambda *given: jax.tree.map(lambda x: x * 1.000001, call(*given)))
    status, out, _ = command("check", "response")
    assert status == 1 and "| 1e-06 | 1e-08 |" in out and "MISMATCH" in out
    assert command("check", "respnse")[0] == 2


@pytest.mark.slow
def test_check_compares_its_two_runs(command, monkeypatch):
    call, runs = compiling.call, itertools.count()
    monkeypatch.setattr(
        compiling, "call", lambda *x: jax.tree.map(lambda y: y * (1 + 1e-14 * next(runs)), call(*x))
    )
    status, out, _ = command("check", "response")
    assert status == 1 and "RUNS DIFFER" in out
