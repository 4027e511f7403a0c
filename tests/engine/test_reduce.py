"""`[reduce]`, against pandas on the same study with every row kept."""

import numpy as np
import pandas as pd
import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from studies import TEXTBOOK, build_study, open_study

import jaxmc
from jaxmc import InputError, InputWarning
from jaxmc.engine import compiling
from jaxmc.engine.plan import Layout, Plan
from jaxmc.engine.reducing import computer, layout, running
from jaxmc.study.rows import Rows

slow = pytest.mark.slow
GRID = {
    "slot_duration": np.geomspace(3e-3, 0.1, 11),
    "distance": [5e-7, 2e-6, 6e-6],
    "beta": np.linspace(0.2, 0.8, 7),
    "noise_mean": [1, 30],
}
BEST = {"by": ["distance", "noise_mean"], "maximize": "throughput", "subject_to": {"p_error": {"max": 0.05}}}
MEANS = {"by": "distance", "subject_to": {"p_error": {"max": 0.05}}}


@pytest.fixture
def on_the_device(monkeypatch):
    """Even a small study is, in small chunks. This gives the names of the kernels that were called."""
    monkeypatch.setattr(layout, "SMALL_STUDY", 0)
    monkeypatch.setattr("jaxmc.engine.plan.SMALL_STUDY", 0)
    monkeypatch.setattr(Plan, "layout", lambda *_, **__: Layout(16, 4))
    monkeypatch.setattr(Plan, "block_rows", lambda *_, **__: 64)
    names, call = [], compiling.call
    monkeypatch.setattr(compiling, "call", lambda k, *x: names.append(k.function.__name__) or call(k, *x))
    return names


def by_pandas(full, by, score=None, meets=True, results=()):
    groups = full.assign(meets=meets, score=score).groupby(by or (lambda _: 0), sort=False)
    if score is None:
        found = groups[list(results)].agg(["mean", "min", "max"])
        found.columns = [name + f"_{how}" * (how != "mean") for name, how in found.columns]
    else:
        best = [rows.score[rows.meets].idxmax() if rows.meets.any() else -1 for _, rows in groups]
        found = full.drop(columns=by).reindex(best).set_axis(groups.size().index)
    return found.assign(feasible_share=groups.meets.mean()).reset_index(drop=not by)


def assert_same(found, expected, rtol=1e-9):
    assert sorted(found) == sorted(expected)
    expected = expected.fillna(dict.fromkeys(expected.select_dtypes(exclude="number"), ""))
    pd.testing.assert_frame_equal(found, expected[list(found)], check_dtype=False, rtol=rtol, atol=0)


@pytest.fixture(scope="module")
def full():
    return paper.sweep(grid=GRID)


@pytest.mark.parametrize("where", ["host", "device"])
def test_best_rows_and_means(where, full, request):
    kernels = request.getfixturevalue("on_the_device") if where == "device" else []
    best, meets = paper.sweep(grid=GRID, reduce=BEST), full.p_error <= 0.05
    assert_same(best, by_pandas(full, BEST["by"], full.throughput, meets))
    assert list(best) == [*full, "feasible_share"] and 0 < best.rate.isna().sum() < len(best)
    assert_same(
        paper.sweep(grid=GRID, reduce=MEANS), by_pandas(full, ["distance"], None, meets, full.columns[4:])
    )
    assert "task_kernel" not in kernels


@pytest.mark.usefixtures("on_the_device")
def test_the_first_row_as_written_wins_a_tie():
    """`slots` is an outer axis, so the rows are computed in another order."""
    grid = {"beta": [0.7, 0.5, 0.3], "slots": [3, 2], "noise_var": np.arange(1, 40)}
    limits = {"p_error": {"max": paper.sweep(grid=grid).p_error.median()}}
    full = paper.sweep(grid=grid)
    found = paper.sweep(grid=grid, reduce={"minimize": "0 * rate", "subject_to": limits})
    first = full[full.p_error <= limits["p_error"]["max"]].iloc[0]
    assert found.iloc[0][list(grid)].tolist() == first[list(grid)].tolist()


@settings(max_examples=40)
@given(st.integers(0, 400), st.integers(1, 400), st.integers(1, 90), st.integers(1, 40))
def test_blocks_cover_every_row_once_and_are_rectangles(start, count, size, inner):
    blocks = list(layout.blocks_between(start, start + count, size, inner))
    assert [row for block in blocks for row in range(*block)] == list(range(start, start + count))
    assert all(
        b - a <= size and (a // inner == (b - 1) // inner or a % inner == b % inner == 0) for a, b in blocks
    )


CASES = pd.DataFrame({"name": ["=far", "near", "mid"], "distance": [3e-6, 5e-7, 1e-6]})
SAMPLE = {"points": 50, "ranges": {"distance": {"mean": "2 um", "std": "1 um"}, "molecules": [20, 200]}}
SPHERE = {"topology": "direct", "channel": "sphere", "diff_molecule": 79.4e-12, "distance": 5e-6, "slots": 3}
SLOW_GRID = {"slot_duration": np.geomspace(0.05, 1, 9), "molecules": [30, 300]}
STUDIES = {
    "cases": ({"cases": CASES, "grid": {"beta": GRID["beta"], "noise_mean": [1, 30]}}, ["noise_mean"]),
    "sample": ({"sample": SAMPLE, "grid": {"noise_mean": [1, 30]}}, ["noise_mean"]),
    "one group": ({"grid": GRID}, []),
    "structures": (
        {
            "grid": {
                "beta": GRID["beta"],
                "topology": ["direct", "chain"],
                "slots": [2, 3],
                "tau": [0.01, 0.02],
            }
        },
        ["topology"],
    ),
    "formulas": (
        {
            "grid": {"power": [1e3, 3e3, 9e3], "distance": GRID["distance"], "tau": GRID["slot_duration"]},
            "derived": {"molecules": "power * slot_duration", "noise_mean": "1e6 * distance"},
        },
        ["distance"],
    ),
    "capacity": (
        {"task": "capacity", "grid": {k: GRID[k] for k in ("slot_duration", "distance")}},
        ["distance"],
    ),
    "gradients": ({"grid": GRID, "gradients": {"of": "rate", "wrt": "beta"}}, ["beta"]),
    "binomial": ({"fixed": SPHERE | {"statistics": "binomial"}, "grid": SLOW_GRID}, ["molecules"]),
    "tried again": (
        {
            "fixed": SPHERE | {"statistics": "poisson"},
            "grid": {"molecules": [30, 9e5], "tau": [0.1, 9, 30] * 4},
        },
        [],
    ),
    "additive": ({"fixed": SPHERE | {"statistics": "additive"}, "grid": SLOW_GRID}, ["molecules"]),
}


@pytest.mark.parametrize(
    "kind", [x if x in list(STUDIES)[:2] else pytest.param(x, marks=slow) for x in STUDIES]
)
def test_with_each_kind_of_study(kind, request, monkeypatch):
    monkeypatch.setattr("jaxmc.engine.plan.outgrows_tables", lambda *_: False)
    (study, by), aim = STUDIES[kind], "rate - p_error"
    full, kernels = paper.sweep(**study), request.getfixturevalue("on_the_device")
    limit = full.p_error.drop_duplicates().nlargest(2).mean()
    found = paper.sweep(
        **study, reduce={"by": by, "maximize": aim, "subject_to": {"p_error": {"max": limit}}}
    )
    full["objective"] = full.eval(aim)
    assert_same(found, by_pandas(full, by, full.objective, full.p_error <= limit), 1e-6)
    assert "reducing_kernel" in kernels and ("task_kernel" in kernels) == (kind == "tried again")


def test_a_group_for_each_case_and_a_formula_of_parameters():
    study = {"cases": CASES.assign(id=[2**60 + 1, 2, 3]), "grid": {"molecules": [10, 50, 90, 300]}}
    full, aim = paper.sweep(**study), {"minimize": "molecules", "subject_to": {"p_error": {"max": 0.1}}}
    found = paper.sweep(**study, reduce={"by": "cases"} | aim)
    expected = full[full.p_error <= 0.1].groupby("name").molecules.min()
    assert found.set_index("name").molecules.dropna().to_dict() == expected.to_dict()
    assert jaxmc.to_xarray(found).molecules.dims == ("cases",)
    ids = paper.sweep(
        **study, reduce={"by": "molecules", "maximize": "distance", "subject_to": aim["subject_to"]}
    )
    assert ids.id.tolist()[::3] == ["", str(2**60 + 1)]


def test_the_host_builds_no_inner_row(monkeypatch):
    built, columns = [], Rows.columns
    monkeypatch.setattr(Rows, "columns", lambda self, a, b: built.append(b - a) or columns(self, a, b))
    grid = {"distance": [1e-6, 2e-6], "beta": np.linspace(0.2, 0.8, 256), "noise_var": np.arange(1, 513)}
    assert len(paper.sweep(grid=grid, keep="rate", reduce={"by": "distance"})) == 2
    assert max(built) <= 512 and sum(built) < 8192


@pytest.mark.parametrize("where", ["host", "device"])
def test_an_unresolved_row_is_never_passed_over(where, request, tmp_path):
    request.getfixturevalue("on_the_device") if where == "device" else None
    study = {"grid": {"noise_var": [1, 2, 3, 4, 5], "beta": [0.4, 0.6]}}
    study["reduce"] = {"by": "beta", "minimize": "sqrt(3.5 - noise_var)"}
    with pytest.raises(
        InputError, match=r"row 6 \(noise_var = 4.0, beta = 0.4\): a formula in \[reduce\] has no"
    ):
        paper.sweep(**study)
    with pytest.warns(InputWarning, match="4 of 10 rows could not be resolved, so they are left out"):
        out = paper.run(study | {"unresolved": "skip"}, tmp_path / "out")
    with pytest.warns(InputWarning, match="4 of 10 rows could not be resolved, so they are left out"):
        found = jaxmc.load(out)
    assert found[["noise_var", "feasible_share", "unresolved_share"]].values.tolist() == [[3, 0.6, 0.4]] * 2


@pytest.mark.usefixtures("on_the_device")
@pytest.mark.parametrize("section", [BEST, MEANS])
def test_a_run_that_is_stopped_goes_on_inside_a_group(section, tmp_path, monkeypatch):
    monkeypatch.setattr(running, "_SECONDS_BETWEEN_CHECKPOINTS", -1)
    study, compute, starts = {"grid": GRID, "reduce": section}, computer.ReducingComputer.compute, []
    expected = paper.sweep(**study)

    def until(last):
        def stopping(self, rows, start, *rest, **more):
            if start > last:
                raise OSError("stopped")
            return starts.append(start) or compute(self, rows, start, *rest, **more)

        monkeypatch.setattr(computer.ReducingComputer, "compute", stopping)

    until(200)
    with pytest.raises(OSError, match="stopped"):
        paper.run(study, tmp_path)
    done, starts = max(starts), []
    until(np.inf)
    assert_same(jaxmc.load(paper.run(study, tmp_path)), expected, 1e-14)
    assert min(starts) > done and not list(tmp_path.glob("_unfinished*"))


def test_out_of_memory_halves_the_chunks(full, on_the_device, monkeypatch):
    call = compiling.call

    def small_only(kernel, *arguments):
        if (
            kernel.function.__name__ == "reducing_kernel"
            and kernel.static[3].outer.tile * kernel.static[3].inner > 8
        ):
            raise ValueError("RESOURCE_EXHAUSTED")
        return call(kernel, *arguments)

    monkeypatch.setattr(compiling, "call", small_only)
    assert_same(
        paper.sweep(grid=GRID, reduce=BEST),
        by_pandas(full, BEST["by"], full.throughput, full.p_error <= 0.05),
    )


@slow
def test_on_an_accelerator_and_a_cluster(as_an_accelerator, tmp_path):
    from distributed import Client, LocalCluster

    cases = pd.DataFrame({"id": range(30), "distance": np.linspace(5e-7, 6e-6, 30)})
    grid = {"noise_mean": [1, 30], "tau": np.geomspace(3e-3, 0.1, 70), "beta": np.linspace(0.2, 0.8, 50)}
    study, section = {"cases": cases, "grid": grid}, MEANS | {"by": "noise_mean"}
    full = paper.sweep(**study)
    expected = by_pandas(full, ["noise_mean"], None, full.p_error <= 0.05, full.columns[5:])
    with (
        LocalCluster(
            n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
        ) as local,
        Client(local) as client,
    ):
        assert_same(jaxmc.load(paper.run(study, tmp_path, reduce=section, scheduler=client)), expected)
    as_an_accelerator("1GiB")
    assert_same(paper.sweep(**study, reduce=section), expected)


def test_files_figures_and_arrays(tmp_path):
    study = {"grid": GRID, "reduce": BEST, "plot": {"x": "distance", "y": "noise_mean", "z": "tau"}}
    expected = paper.sweep(**study)
    for name in ("best.csv", "best.parquet", "best"):
        assert_same(found := jaxmc.load(paper.run(study, tmp_path / name)), expected)
    assert jaxmc.plot(found).axes[1].get_ylabel().startswith("Best slot")
    assert dict(jaxmc.to_xarray(found).slot_duration.sizes) == {"distance": 3, "noise_mean": 2}
    lines = jaxmc.plot(paper.sweep(grid=GRID, reduce=MEANS), "distance", "rate_min").axes[0]
    assert lines.get_ylabel() == "Least rate (bit/slot)" and len(lines.lines) == 1
    with pytest.raises(InputError, match="changed: reduce"):
        paper.run(study, tmp_path / "best", reduce=BEST | {"maximize": "rate"})
    with pytest.raises(InputError, match="differs in reduce"):
        paper.run({"grid": GRID}, tmp_path / "other", reuse=tmp_path / "best")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reduce": {"by": "distnace"}}, "by: unknown axis 'distnace'; did you mean 'distance'"),
        ({"reduce": {"by": "molecules"}}, "molecules does not vary"),
        (
            {"reduce": {"by": "molecules"}, "sample": {"points": 2, "ranges": {"molecules": [1, 9]}}},
            "is sampled",
        ),
        ({"reduce": {"by": "id"}, "cases": pd.DataFrame({"id": [1], "molecules": [5]})}, 'write "cases"'),
        ({"reduce": {"maximize": "rate", "minimize": "p_error"}}, "not both"),
        ({"reduce": {"maximize": "thruput"}}, "unknown metric or parameter 'thruput'"),
        ({"reduce": {"maximize": "capacity"}}, "unknown metric or parameter 'capacity'"),
        ({"reduce": {"subject_to": {"p_error": {"max": 2}}}}, "must be from 0 to 1"),
        ({"reduce": {"maximize": "threshold"}}, "threshold is not set"),
        ({"reduce": {}, "task": "simulate"}, "works with the tasks evaluate and capacity, not with simulate"),
        (
            {"reduce": {}, "cases": pd.DataFrame({"feasible_share": ["a"], "molecules": [5]})},
            "adds the column",
        ),
        ({"reduce": "distance"}, "expected a table"),
    ],
)
def test_bad_sections(changes, message):
    with pytest.raises(InputError, match=rf"\[reduce\]: .*{message}"):
        build_study({"grid": GRID} | changes)


def test_a_variable_of_the_objective_can_be_set_by_a_flag():
    study = {
        "grid": {"molecules": [10, 20]},
        "fixed": {"price": 1},
        "reduce": {"maximize": "rate - price * molecules"},
    }
    assert open_study(None, study, ["price=0.001"]).rows.fixed["price"] == 0.001


@pytest.mark.parametrize(
    ("name", "mean", "std", "high"), [("distance", 1e-6, 2e-6, np.inf), ("beta", 0.9, 0.3, 1)]
)
def test_a_normal_range_is_cut_to_the_allowed_values(name, mean, std, high):
    rows = build_study({"sample": {"points": 4096, "ranges": {name: {"mean": mean, "std": std}}}}).rows
    values = rows.columns(0, 4096)[name]
    assert (
        stats.kstest(values, stats.truncnorm(-mean / std, (high - mean) / std, mean, std).cdf).statistic
        < 5e-4
    )
    assert np.concatenate(rows.extent(name)).tolist() == [values.min(), values.max()] and values.min() > 0


def test_normal_ranges_of_whole_numbers_and_decibels():
    ranges = {"slots": {"mean": 2, "std": 2}, "snr": {"mean": "10 dB", "std": "3 dB"}}
    study = build_study({"sample": {"points": 4096, "ranges": ranges}, "derived": {"noise_var": "100 / snr"}})
    slots, snr = (study.rows.columns(0, 4096)[name] for name in ranges)
    law = stats.norm(2, 2)
    assert np.mean(slots == 1) == pytest.approx((law.cdf(1.5) - law.cdf(0.5)) / law.sf(0.5), abs=1e-3)
    assert stats.kstest(10 * np.log10(snr), stats.norm(10, 3).cdf).statistic < 5e-4
    for spec, message in (({"mean": 1e-6}, "'std' is missing"), ({"mean": 1e-6, "std": 0}, "above 0")):
        with pytest.raises(InputError, match=message):
            build_study({"sample": {"points": 4, "ranges": {"distance": spec}}})


@slow
def test_an_outage_probability():
    """The error rate grows with the distance, so an outage is a tail of the normal law."""
    fixed = {name: value for name, value in TEXTBOOK.items() if name != "distance"}
    limit = jaxmc.sweep(fixed=fixed | {"distance": 5.5e-6}).p_error[0]
    sample = {"points": 1024, "ranges": {"distance": {"mean": "5 um", "std": "0.5 um"}}}
    found = jaxmc.sweep(fixed=fixed, sample=sample, reduce={"subject_to": {"p_error": {"max": limit}}})
    assert 1 - found.feasible_share[0] == pytest.approx(stats.norm.sf(1), abs=2e-3)


@pytest.mark.parametrize("name", ["noise_var", "counting_error", "threshold", "target_pf", "receiver_delay"])
def test_an_axis_within_the_groups_may_be_what_switches_a_part_of_the_model_on(name, on_the_device):
    grid = {"noise_mean": [1, 5], name: [0.01, 0.02, 0.04]}
    study = {"fixed": TEXTBOOK | {"statistics": "gaussian", "slots": 3}, "grid": grid, "keep": "p_error"}
    found = jaxmc.sweep(**study, reduce={"by": "noise_mean"})
    expected = by_pandas(jaxmc.sweep(**study), ["noise_mean"], results=["p_error"])
    pd.testing.assert_frame_equal(found, expected, rtol=1e-12)


def test_joined_results_stay_apart():
    best = {
        "grid": {"distance": [1e-6, 2e-6], "beta": [0.3, 0.5]},
        "reduce": {"by": "distance", "maximize": "rate"},
    }
    frames = [paper.sweep(**best, fixed={"molecules": x}) for x in (30, 60)]
    lines = jaxmc.plot(frames, "distance", "rate").axes[0].lines
    np.testing.assert_array_equal([line.get_ydata() for line in lines], [frame.rate for frame in frames])
    others = paper.sweep(**best | {"grid": best["grid"] | {"beta": [0.1, 0.2]}}, fixed={"molecules": 30})
    assert len(jaxmc.plot([frames[0], others], "distance", "rate").axes[0].lines) == 2


def test_a_best_curve_stays_whole_beside_a_fixed_design():
    grid = {"distance": [1e-6, 3e-6, 6e-6], "molecules": [30, 100, 300, 1000]}
    best = paper.sweep(grid=grid, reduce={"by": "distance", "maximize": "rate - molecules / 3000"})
    fixed = paper.sweep(grid={"distance": grid["distance"]}, fixed={"molecules": 100})
    lines = jaxmc.plot([best, fixed], "distance", "rate").axes[0].lines
    assert best.molecules.nunique() > 1
    np.testing.assert_array_equal([line.get_ydata() for line in lines], [best.rate, fixed.rate])


CSK = {"topology": "direct", "modulation": "csk", "alphabet": 4}


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (
            {"task": "capacity", "fixed": {"interferers": 1}, "reduce": {"minimize": "interferer_beta"}},
            "every beta",
        ),
        (
            {
                "fixed": {"slots": 2, "molecules": {"per_slot": [30, 40]}},
                "reduce": {"minimize": "source_molecules"},
            },
            "several values",
        ),
        (
            {
                "fixed": CSK,
                "gradients": {"of": "p_detect", "wrt": "distance"},
                "reduce": {"maximize": "d_p_detect_d_distance"},
            },
            "means nothing",
        ),
        (
            {"fixed": {"modulation": "csk"}, "sample": {"points": 8, "ranges": {"alphabet": [2, 8]}}},
            "list it in",
        ),
        (
            {"sample": {"points": 8, "ranges": {"molecules": {"mean": 1000, "std": "10 %"}}}},
            "no share of the mean",
        ),
    ],
)
def test_what_would_be_misread_is_refused(study, message):
    with pytest.raises(InputError, match=message):
        paper.sweep(**study)
