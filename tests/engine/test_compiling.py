"""Few kernels, and a cache that mends itself and never runs a stale one."""

import os
import subprocess
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import paper
import pytest
from scipy_model import assert_matches, evaluate_all, random_links
from studies import build_study

import jaxmc
from jaxmc import source
from jaxmc.api import storing
from jaxmc.engine import cache, compiling, progress
from jaxmc.engine.plan import Plan

STUDY = {"preset": "paper", "task": "response", "fixed": {"channel": "anchored"}}


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """The kernels that get compiled, starting from empty caches."""
    made, build = [], compiling._compiled
    monkeypatch.setenv("JAXMC_CACHE", str(tmp_path))
    monkeypatch.setattr(compiling, "_compiled", lambda *arguments: made.append(1) or build(*arguments))
    compiling._slot.cache_clear()
    return made


def as_a_new_process(**study):
    compiling._slot.cache_clear()
    return paper.sweep(**study)


def test_frames_relays_and_topologies_share_one_kernel(compiled):
    rng = np.random.default_rng(0)
    links = random_links(120, seed=11).assign(
        slots=rng.integers(1, 13, 120),
        relays=rng.integers(0, 6, 120),
        topology=rng.choice(["chain", "last_hop"], 120),
    )
    assert_matches(paper.sweep(cases=links), evaluate_all(links))
    assert len(compiled) == 1


def test_a_large_study_gets_a_few_sizes():
    def sizes(points):
        study = build_study(
            {"grid": {"slots": range(1, 201), "distance": {"from": 1e-6, "to": 2e-6, "points": points}}}
        )
        return sorted({shape.structure.slots for shape in Plan(study).shapes.values()})

    assert sizes(2) == [200] and 3 < len(sizes(100_000)) < 25 and sizes(100_000)[0] < 60


def test_padded_chains_share_their_arrivals():
    grid = {"relays": [0, 2], "distance": [2e-6, 5e-6], "slots": [3, 6], "molecules": np.arange(1, 2100.0)}
    some = paper.sweep(fixed={"topology": "chain"}, grid=grid)[::499]
    assert_matches(some, evaluate_all(some[list(grid)], topology="chain"))


@pytest.mark.parametrize("damage", [lambda entry: b"", lambda entry: entry[:-9], lambda entry: entry[::-1]])
def test_a_bad_entry_is_replaced_in_silence(compiled, tmp_path, damage, capfd):
    expected = paper.sweep(**STUDY)
    (entry,) = (tmp_path / "kernels").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    for _ in range(2):
        pd.testing.assert_frame_equal(as_a_new_process(**STUDY), expected, check_exact=True)
    assert len(compiled) == 2 and capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("module", "name", "other"),
    [
        (cache, "source_digest", "edited"),
        (compiling, "processor", "another"),
        (compiling, "versions", {"jax": "0"}),
    ],
)
def test_another_source_processor_or_version_compiles_again(compiled, monkeypatch, module, name, other):
    paper.sweep(**STUDY)
    monkeypatch.setattr(module, name, lambda: other)
    as_a_new_process(**STUDY)
    assert len(compiled) == 2


@pytest.mark.slow
def test_jaxs_own_cache_spoils_no_entry(tmp_path):
    program = f"import jaxmc; print(jaxmc.sweep(**{STUDY}).tap[0])"
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", program], env={**os.environ, **theirs, "JAXMC_CACHE": ours}
        )
        for ours in ["off", str(tmp_path / "ours"), str(tmp_path / "ours")]
    }
    assert len(printed) == 1


def test_a_users_channel_is_known_by_what_it_computes(compiled):
    def response(table):
        lookup = jax.jit(lambda t: jnp.interp(t, np.linspace(0, 1, len(table)), table))
        return as_a_new_process(
            task="response", fixed={"channel": jaxmc.Channel(distribution=lambda t: lookup(t))}
        ).response[0]

    found = [response(np.linspace(0, top, 2000)) for top in (1, 0.5, 1)]
    assert found == pytest.approx([0.01, 0.005, 0.01]) and len(compiled) == 2


def test_a_cached_kernel_is_not_even_traced_in_a_new_process(python):
    paper.sweep(**STUDY)
    script = (
        "import jaxmc\nfrom jaxmc.engine import compiling\ncompiling._lowered = "
        f"None\nprint(jaxmc.sweep(**{STUDY}).tap[0])"
    )
    assert float(python(script)) == paper.sweep(**STUDY).tap[0]


def test_the_folder_stays_private_and_within_its_limit(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMC_CACHE", str(tmp_path))
    cache.write("planted", b"code")
    (tmp_path / "kernels").chmod(0o777)
    assert cache.read("planted") is None and (tmp_path / "kernels").stat().st_mode & 0o777 == 0o700
    cache.write("old", bytes(500))
    (old,) = (tmp_path / "kernels").glob("old*")
    os.utime(old, (1, 1))
    (tmp_path / "notes").mkdir()
    (thesis := tmp_path / "notes" / "thesis.md").write_text("the user's own")
    os.utime(thesis, (0, 0))
    monkeypatch.setattr(cache, "_MOST_BYTES", 1000)
    cache.write("new", bytes(600))
    assert not old.exists() and cache.read("new") == bytes(600) and thesis.exists()


def test_a_table_that_kernels_hold_counts_as_source():
    assert {"axis.csv", "uniform.csv", "cache.py"} <= {path.name for path, *_ in source._stamps()}


def test_drawing_warms_up_during_a_compile_and_its_failure_loses_nothing(compiled, tmp_path, monkeypatch):
    warmed, build = threading.Event(), compiling._compiled

    def slow_build(*arguments):
        kernel = build(*arguments)
        assert warmed.wait(60)
        return kernel

    monkeypatch.setattr(compiling, "_compiled", slow_build)
    monkeypatch.setattr(storing, "WARM_UPS", [lambda: 1 / 0, *storing.WARM_UPS, warmed.set])
    study = STUDY | {"grid": {"time": [0.1, 0.2]}, "plot": {"x": "time", "y": "response"}}
    out = paper.run(study, tmp_path / "out")
    assert len(compiled) == 1 and len(jaxmc.load(out)) == 2 and (out / "_plot.png").exists()


def test_a_dry_run_counts_compiling_only_until_the_kernel_is_cached(compiled):
    before = Plan(build_study(STUDY)).estimated_seconds()
    paper.sweep(**STUDY)
    assert Plan(build_study(STUDY)).estimated_seconds() < before - 1
    assert Plan(build_study(STUDY | {"precision": "float32"})).estimated_seconds() == pytest.approx(before)


def test_progress_says_when_it_is_compiling(compiled, run_paper, monkeypatch):
    monkeypatch.setattr("jaxmc.engine.progress._SECONDS_BETWEEN_LINES", 0)
    said, show, build = threading.Event(), progress.Progress.show, compiling._compiled
    monkeypatch.setattr(
        progress.Progress, "show", lambda self, compiling: (show(self, compiling), compiling and said.set())
    )
    monkeypatch.setattr(compiling, "_compiled", lambda *arguments: said.wait(60) and build(*arguments))
    lines = run_paper("--task", "response", "-o", "-")[2].splitlines()
    assert any(line.startswith("0/1 rows, compiling") for line in lines) and lines[-1].startswith("1/1 rows")


@pytest.mark.parametrize(
    ("molecules", "rows", "is_transformed"),
    [(1e3, 2048, False), (2e4, 16, False), (2e4, 1 << 16, True), (1e6, 16, True)],
)
def test_the_transform_goes_first_only_where_it_repays_compiling(molecules, rows, is_transformed):
    fixed = {"topology": "direct", "channel": "sphere", "statistics": "poisson", "average": "last"}
    grid = {"distance": {"from": 2e-6, "to": 8e-6, "points": rows}}
    (shape,) = Plan(build_study({"fixed": fixed | {"molecules": molecules}, "grid": grid})).shapes.values()
    assert bool(shape.attempt) == is_transformed
