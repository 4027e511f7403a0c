"""The manual's examples, the studies in sweeps/, and the tables committed from them."""

import os
import re
import runpy
import shlex
import tomllib
from decimal import Decimal
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy_model import ROOT

import jaxmc
from jaxmc.link.parameters import table_rows
from jaxmc.store.reading import stored_record
from jaxmc.study.building import build_study
from jaxmc.tasks import TASKS

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
STUDIES = sorted((ROOT / "sweeps").glob("*.toml"))


def blocks(page, language):
    """A block that needs other machines says so in a comment just above it."""
    return re.findall(
        rf"(?<!not run -->\n)```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page, tmp_path, monkeypatch):
    """A line `expression  # 0.123` is checked to the digits that it shows."""
    monkeypatch.chdir(tmp_path)

    def check(value, shown):
        assert float(value) == pytest.approx(
            float(shown), abs=0.51 * 10.0 ** Decimal(shown).as_tuple().exponent
        )
        checked.append(shown)

    names, checked = {"check": check}, []
    try:
        for block in blocks(page, "python"):
            exec(re.sub(r"(?m)^(\S.*?)  # (-?\d[\d.]*(?:e-\d+)?)\b.*$", r'check(\1, "\2")', block), names)
    finally:
        jax.config.update("jax_enable_x64", False)
    assert checked


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_studies_commands_and_links(page, command):
    command("init")
    Path("links.csv").write_text("id,noise_mean\n1,5\n")
    os.symlink(ROOT / "sweeps", "sweeps")
    for block in blocks(page, "toml"):
        folder = Path() if "links.csv" in block else ROOT / "sweeps"
        assert build_study(tomllib.loads(block), TASKS, folder).rows.count > 0
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("jaxmc run"):
            assert command(*shlex.split(line, comments=True)[1:], "--dry-run")[0] == 0, line
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_parameter_reference_is_the_table():
    page = (ROOT / "docs" / "studies.md").read_text(encoding="utf-8")
    for name, *rest in table_rows()[1:]:
        assert f"| `{name}` | {' | '.join(rest)} |" in page


def test_the_recipes_are_the_committed_studies():
    recipes = blocks(ROOT / "docs" / "recipes.md", "toml")
    recipes += blocks(ROOT / "docs" / "tutorial.md", "toml")
    assert len(recipes) == 24 and set(recipes) <= {path.read_text(encoding="utf-8") for path in STUDIES}


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert all(getattr(jaxmc, name) and f"`{name}" in page for name in jaxmc.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:no row carries any information")  # a first row may not
def test_a_study_gives_its_committed_rows_and_a_figure(path, tmp_path, monkeypatch):
    study = tomllib.loads(path.read_text(encoding="utf-8"))
    committed = jaxmc.load(ROOT / "results" / f"{path.stem}.csv")
    for section, key in ((study, "cases"), (study.get("fit", {}), "data")):
        section |= {key: path.parent / section[key]} if key in section else {}
    channel = study.get("fixed", {}).get("channel")
    if isinstance(channel, dict) and "pipes" in channel:
        channel["pipes"] = path.parent / channel["pipes"]
    built, record = build_study(study, TASKS), stored_record(ROOT / "results" / f"{path.stem}.csv")
    assert committed.attrs["complete"] and built.fingerprint == record["fingerprint"]
    assert built.plot == committed.attrs.get("plot")
    if "modulation" in committed:  # on-off keying alone has no p_bit_error to draw
        committed = committed[committed.modulation != "ook"].reset_index(drop=True)
    # Cut down to the first row, where a row takes long or brings a kernel of its own.
    if {"simulate", "optimize", "relays", "statistics", "modulation"} & {
        *study,
        *study.get("grid", ()),
        *study.get("paired", ()),
    }:
        for section in {"paired", "grid"} & set(study):
            study[section] = {name: [committed[name][0]] for name in study[section]}
        monkeypatch.setattr("jaxmc.link.usage.check_used", lambda *_: None)  # one row need not use all
    found = jaxmc.load(jaxmc.run(study, tmp_path / "out.csv"))
    expected = committed.loc[: len(found) - 1, found.columns]
    drawn = [name for name in found if name.startswith("sim_")]
    pd.testing.assert_frame_equal(
        found.drop(columns=drawn), expected.drop(columns=drawn), rtol=1e-5, atol=1e-12
    )
    np.testing.assert_allclose(found[drawn], expected[drawn], atol=0.01)  # JAX may change its random streams
    assert (tmp_path / "out.png").exists() and (ROOT / "results" / f"{path.stem}.png").exists()


def _the_duct_meets_each_formula(found):
    assert np.abs(found["found"].response - found["pure_flow"])[200:].max() < 0.01 * found["pure_flow"].max()


def _gaussian_thresholds_cost_something(found):
    ratio = found["papers"].p_error / found["best"].p_error
    assert ratio.min() > 1 - 1e-9 and ratio.max() > 100


def _the_message_is_read(found):
    assert found["found"].decoded[0] == found["message"] and 2 < found["best"].slot_duration_opt[0] < 6


SCRIPTS = {
    "duct_regimes": _the_duct_meets_each_formula,
    "gaussian_thresholds": _gaussian_thresholds_cost_something,
    "recording_to_bits": _the_message_is_read,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_shows_what_its_recipe_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SCRIPTS[name](runpy.run_path(f"{ROOT}/sweeps/{name}.py"))
    assert (tmp_path / f"{name}.png").exists() and (ROOT / "results" / f"{name}.png").exists()
