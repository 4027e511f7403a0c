"""Spheres on a ring, against multipoles, images, particles and the links that they reduce to."""

import jax
import numpy as np
import pandas as pd
import pytest
from paper import as_cases
from scipy import stats
from scipy_model import ROOT
from studies import TEXTBOOK, build_study

import jaxmc
from jaxmc import InputError

REFERENCE = pd.read_csv(ROOT / "tests/data/spheres.csv")
PAIR = TEXTBOOK | {"topology": "parallel", "receivers": 2, "ring_radius": 6.25e-6, "molecules": 150}
FUSED = TEXTBOOK | {"topology": "fusion", "receivers": 4, "ring_radius": 9e-6, "molecules": 14}
SHORT = {"statistics": "poisson", "channel_memory": 2, "noise_mean": 1}
GEOMETRY = [
    "channel",
    "topology",
    "receivers",
    "ring_radius",
    "distance",
    "receiver_radius",
    "diff_molecule",
    "decay_rate",
]


def response(link, **settings):
    kept = {name: x for name, x in link.items() if name in GEOMETRY or name == "flow"}
    return jaxmc.sweep(task="response", fixed=kept | {"slot_duration": 0.4}, **settings)


def test_responses_against_multipoles():
    found = jaxmc.sweep(task="response", cases=REFERENCE[[*GEOMETRY, "time"]], fixed={"slot_duration": 1})
    np.testing.assert_allclose(found.response, REFERENCE.response, atol=1e-5)
    np.testing.assert_allclose(found.crosstalk, REFERENCE.crosstalk.fillna(0), atol=1e-5)


def test_error_rates_against_multipoles():
    rows = REFERENCE.dropna()
    found = jaxmc.sweep(cases=as_cases(rows.drop(columns=["time", "response", "crosstalk", "p_error"])))
    np.testing.assert_allclose(found.p_error, rows.p_error, rtol=2e-3)


def by_images(apart, height):
    """The shares that two unit spheres absorb in the end: the potentials when one is at 1, the other at 0."""
    shares = []
    for held in (0, apart):
        charge, place, inside, total = 1.0, held, held, 0.0
        for _ in range(400):
            total += charge / np.hypot(place, height)
            inside = apart - inside
            charge, place = -charge / abs(place - inside), inside + 1 / (place - inside)
        shares.append(total)
    return shares


def test_two_spheres_against_their_images_and_no_ring_counts_more_than_was_released():
    rng = np.random.default_rng(3)
    apart, distance = 2 + 10 ** rng.uniform(-0.6, 1.5, 24), 10 ** rng.uniform(-0.3, 1.5, 24)
    unit = {"channel": "sphere", "topology": "parallel", "receiver_radius": 1e-6, "diff_molecule": 1e-12}
    ever = {"time": 1e16, "slot_duration": 1}
    rows = {"ring_radius": apart / 2e6, "distance": distance / 1e6}
    found = jaxmc.sweep(task="response", fixed=unit | ever | {"receivers": 2}, paired=rows)
    expected = np.transpose(by_images(apart, 1 + distance))
    np.testing.assert_allclose(found[["response", "crosstalk"]], expected, rtol=1e-3)

    spheres = rng.integers(2, 33, 24)
    ring = apart / 2e6 / np.sin(np.pi / spheres)
    rows = {"receivers": spheres, "ring_radius": ring, "distance": ring - 1e-6 + distance * 1e-7}
    found = jaxmc.sweep(task="response", fixed=unit | ever | {"topology": "fusion"}, paired=rows)
    alone = 1e-6 / (1e-6 + rows["distance"])
    assert (
        (spheres * alone).max() > 1
        and (spheres * found.response < 1).all()
        and (found.response < alone).all()
    )


def test_passive_links_are_interferers_at_the_neighbours_distances():
    link = PAIR | SHORT | {"channel": "passive", "receivers": 4, "ring_radius": 8e-6, "molecules": 2000}
    distances = np.hypot(16e-6 * np.sin(np.pi * np.array([1, 2, 3]) / 4), 10e-6) - 5e-6
    plain = {n: x for n, x in link.items() if n not in ("topology", "receivers", "ring_radius")}
    expected = jaxmc.sweep(fixed=plain | {"interferers": 3, "interferer_distance": {"each": distances}})
    np.testing.assert_allclose(jaxmc.sweep(fixed=link).p_error, expected.p_error, rtol=1e-6)


def test_a_flow_carries_a_neighbours_cloud_past_the_sphere():
    times = np.array([0.05, 0.2, 0.3, 0.5])
    found = response(PAIR | {"channel": "passive", "flow": 5e-5}, grid={"time": times})
    variance = 2 * 79.4e-12 * times
    offset = ((10e-6 - 5e-5 * times) ** 2 + 12.5e-6**2) / variance
    np.testing.assert_allclose(found.crosstalk, stats.ncx2.cdf(25e-12 / variance, 3, offset), rtol=1e-8)


def test_an_unlimited_ring_leaves_each_link_alone_beside_other_rows():
    plain = jaxmc.sweep(fixed=TEXTBOOK | SHORT | {"molecules": 150}).p_error[0]
    link = {n: x for n, x in (PAIR | SHORT).items() if n not in ("receivers", "ring_radius")}
    found = jaxmc.sweep(
        fixed=link, paired={"receivers": [2, 1, 2], "ring_radius": ["inf", 1e-5, 6.25e-6]}
    ).p_error
    np.testing.assert_allclose(found[:2], plain, rtol=1e-9)
    assert found[2] > 3 * plain


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ring_radius": None}, "give ring_radius"),
        ({"topology": "fusion", "ring_radius": None}, "give ring_radius"),
        ({"ring_radius": 4.9e-6}, "overlap"),
        ({"ring_radius": 4.9e-6, "channel": "passive"}, "overlap"),
        ({"ring_radius": 5.3e-6}, "gap between the spheres"),
        ({"distance": 1e-7}, "too short"),
        ({"topology": "fusion", "ring_radius": 10.1e-6}, "too wide"),
        ({"receivers": 33, "ring_radius": 1e-3}, "too many"),
        ({"reactivity": 1e-5}, "leave out reactivity"),
        ({"interferers": 1}, "no place among parallel"),
        ({"modulation": "mosk"}, "one kind"),
        ({"code": "hamming"}, "direct link"),
        ({"channel": "anchored", "receiver_radius": None}, "needs the channel sphere or passive"),
        ({"topology": "fusion", "channel": "passive"}, "only absorbing spheres"),
    ],
)
def test_refusals(changes, message):
    link = {name: x for name, x in (PAIR | changes).items() if x is not None}
    for make in (lambda: jaxmc.Link(**link), lambda: jaxmc.sweep(fixed=link)):
        with pytest.raises(InputError, match=message):
            make()


@pytest.mark.slow
def test_slopes_against_differences(x64):
    link = jaxmc.Link(**PAIR | {"statistics": "gaussian", "channel_memory": 2, "decay_rate": 0.5})
    slopes = jax.jit(jax.grad(lambda link: jaxmc.evaluate(link).p_error))(link)
    for name in ("ring_radius", "distance", "receiver_radius", "decay_rate"):
        value = getattr(link, name)
        low, high = jaxmc.evaluate(link.replace(**{name: value * np.array([1 - 1e-4, 1 + 1e-4])})).p_error
        assert getattr(slopes, name) == pytest.approx(float(high - low) / (2e-4 * value), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "link", [PAIR | {"receivers": 3, "ring_radius": 7e-6, "molecules": 40}, FUSED], ids=["parallel", "fusion"]
)
def test_particles_and_counts_meet_the_formula(link):
    link = link | SHORT | {"decay_rate": 0.3, "counting_window": 0.35}
    for level, trials in (("counts", 200_000), ("particles", 8000)):
        row = jaxmc.sweep(fixed=link, simulate={"level": level, "trials": trials}).iloc[0]
        assert (
            abs(row.sim_p_error - row.p_error)
            < row.sim_p_error_high - row.sim_p_error_low
            < 0.3 * row.p_error
        )


@pytest.mark.slow
def test_sizes_streams_designs_and_shared_taps():
    sizes = jaxmc.sweep(
        fixed=PAIR | SHORT | {"modulation": "csk", "alphabet": 4}, simulate={"trials": 100_000}
    ).iloc[0]
    assert abs(sizes.sim_p_error - sizes.p_error) < sizes.sim_p_error_high - sizes.sim_p_error_low

    link = {n: x for n, x in (PAIR | SHORT).items() if n not in ("ring_radius", "molecules")}
    grid = {"molecules": np.arange(100, 130), "ring_radius": np.linspace(6e-6, 12e-6, 10)}
    many = jaxmc.sweep(fixed=link, grid=grid)
    few = jaxmc.sweep(fixed=link, cases=many[list(grid)][::37])
    np.testing.assert_allclose(many.p_error[::37], few.p_error, rtol=1e-7)
    wanted = many.p_error[4]
    closest = {"minimize": "ring_radius", "subject_to": {"p_error": {"max": wanted}}}
    reduced = jaxmc.sweep(
        fixed=link,
        grid=grid,
        reduce={
            "by": ["molecules"],
            "minimize": "ring_radius",
            "subject_to": {"p_error": {"max": 1.0001 * wanted}},
        },
    )
    best = jaxmc.sweep(
        fixed=link | {"molecules": 100}, optimize=closest | {"free": {"ring_radius": [6e-6, 12e-6]}}
    )
    assert reduced.ring_radius[0] == many.ring_radius[4] == pytest.approx(best.ring_radius_opt[0], rel=1e-3)


@pytest.mark.parametrize("receivers", [3, 4, 7])
def test_the_ring_that_an_error_suggests_is_allowed(receivers):
    link = TEXTBOOK | {"channel": "passive", "topology": "parallel", "receivers": receivers}
    with pytest.raises(InputError, match="overlap") as refused:
        jaxmc.Link(**link, ring_radius=5e-6)
    suggested = float(str(refused.value).split()[-2])
    assert suggested == pytest.approx(5e-6 / np.sin(np.pi / receivers), rel=1e-3)
    jaxmc.Link(**link, ring_radius=suggested)


def test_spheres_and_passive_receivers_may_share_a_study_with_interferers():
    fixed = {n: x for n, x in TEXTBOOK.items() if n != "channel"} | {"statistics": "poisson"}
    fixed |= {"topology": "fusion", "receivers": 2, "ring_radius": 9e-6, "interferers": 1}
    assert len(build_study({"fixed": fixed, "grid": {"channel": ["sphere", "passive"]}}).structures) == 2


@pytest.mark.slow
def test_particles_give_each_lone_sphere_a_burst_of_its_own():
    fixed = TEXTBOOK | {"statistics": "poisson", "topology": "fusion", "receivers": 3, "slots": 1}
    fixed |= {"distance": 1.6e-6, "molecules": 3, "noise_mean": 0.1}
    found = jaxmc.sweep(
        fixed=fixed,
        grid={"ring_radius": [6.55e-6, np.inf]},
        simulate={"level": "particles", "trials": 40_000},
    ).iloc[1]
    assert abs(found.sim_p_error - found.p_error) < found.sim_p_error_high - found.sim_p_error_low
