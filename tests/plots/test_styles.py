"""Figures for a paper: styles, labels, and the user's own axes and settings."""

import matplotlib as mpl
import paper
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy_model import ROOT

import jaxmc
from jaxmc import InputError

GRID = {"molecules": [30, 60, 90], "noise_var": [1, 10], "distance": [1e-6, 2e-6, 3e-6]}


@pytest.fixture(scope="module")
def frame():
    return paper.sweep(grid=GRID)


def test_a_papers_figure_is_narrow_has_true_type_and_needs_no_colour(frame, tmp_path):
    before, figure = dict(mpl.rcParams), jaxmc.plot(frame, "distance", "rate", style="paper")
    (axes,) = figure.axes
    assert figure.get_figwidth() == 3.5 and axes.xaxis.label.get_size() == 8 and before == dict(mpl.rcParams)
    assert len({(line.get_marker(), line.get_linestyle()) for line in axes.lines}) == 6
    figure.savefig(tmp_path / "a.pdf")
    drawn = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in drawn and b"/Type3" not in drawn and b"/MediaBox [ 0 0 252 " in drawn
    assert figure.bbox.x0 <= (box := axes.get_legend().get_window_extent()).x0 and box.x1 <= figure.bbox.x1
    lines = jaxmc.plot(frame, "distance", "rate", where={"noise_var": 1}, style="paper").axes[0].lines
    assert len({line.get_marker() for line in lines}) == len({line.get_linestyle() for line in lines}) == 3


def test_a_papers_title_clears_its_legend_and_simulated_lines_differ_in_grey():
    figure = jaxmc.plot(jaxmc.load(ROOT / "results" / "model_gap.csv"), style="paper")
    figure.draw_without_rendering()
    (axes,) = figure.axes
    (title,) = figure.findobj(lambda x: isinstance(x, Text) and x.get_text().startswith("Both models"))
    above, below = title.get_window_extent(), axes.get_legend().get_window_extent()
    assert figure.bbox.y1 >= above.y1 > above.y0 >= below.y1
    curves = [line for line in axes.lines if line.get_linestyle() != "None"]
    assert len({(line.get_marker(), line.get_linestyle()) for line in curves}) == len(curves) == 4


def test_the_users_axes_and_labels(frame):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert jaxmc.plot(frame, "distance", "rate", ax=right, xlabel="$d_0$", ylabel=r"$\beta$") is figure
    assert (len(left.lines), len(right.lines), right.get_xlabel()) == (0, 6, "$d_0$")
    for bad, message in (
        ({"xlabel": r"$\nosuch$"}, "not valid mathematics"),
        ({"ax": [left]}, "one Matplotlib"),
    ):
        with pytest.raises(InputError, match=message):
            jaxmc.plot(frame, "distance", "rate", **bad)


def test_the_users_settings_win_over_the_defaults(frame):
    changes = {"font.size": 14, "figure.figsize": (5, 5), "axes.prop_cycle": mpl.cycler(color="rgb")}
    with mpl.rc_context(changes):
        figure = jaxmc.plot(frame, "distance", "rate")
    (axes,) = figure.axes
    assert (axes.xaxis.label.get_size(), figure.get_figwidth(), axes.lines[0].get_color()) == (14, 5, "r")
    assert not axes.spines.top.get_visible()


def test_a_style_by_name_or_from_a_file_beside_the_study(frame, tmp_path):
    assert jaxmc.plot(frame, "distance", "rate", style="dark_background").get_facecolor() == (0, 0, 0, 1)
    (tmp_path / "own.mplstyle").write_text("lines.linewidth: 7")
    (tmp_path / "a.toml").write_text(
        'grid.beta = [0.4, 0.5]\n[plot]\nx = "beta"\ny = "rate"\nstyle = "own.mplstyle"'
    )
    assert jaxmc.plot(paper.run(tmp_path / "a.toml", tmp_path / "out")).axes[0].lines[0].get_linewidth() == 7
    with pytest.raises(InputError, match="did you mean 'paper'"):
        jaxmc.plot(frame, "distance", "rate", style="papr")
