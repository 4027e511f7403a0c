"""`counting_error`, `channel_memory`, `average`, `detector` and per-slot thresholds, on Gaussian counts."""

import numpy as np
import paper
import pytest
import scipy_model
from paper import Link
from scipy import stats

import jaxmc
from jaxmc import InputError, PerSlot

pytestmark = pytest.mark.usefixtures("x64")


def test_the_counting_error_scales_the_variance():
    details = jaxmc.slot_details(Link(counting_error=np.array([0, 1, 2.5])))
    q = scipy_model.arrivals(scipy_model.DEFAULTS, 1e-6, 1e-10, 5e-13)[:, 0]
    np.testing.assert_allclose(
        details.var0 - details.var0[0], np.array([[0], [1], [2.5]]) * details.mean0, atol=1e-12
    )
    np.testing.assert_allclose(details.var1 - details.var0, 60 * q * (1 - q + np.array([[0], [1], [2.5]])))


@pytest.mark.slow
def test_memory_and_the_last_symbol():
    link = Link(channel="sphere", topology="direct", average="last")
    short, cut = (
        jaxmc.evaluate(link.replace(**changes)) for changes in ({"slots": 4}, {"channel_memory": 3})
    )
    details = jaxmc.slot_details(link.replace(slots=4))
    np.testing.assert_allclose(short, cut, rtol=1e-12)
    np.testing.assert_allclose(
        [short.p_miss, short.rate], [details.p_miss[-1], details.information[-1]], rtol=1e-12
    )


@pytest.mark.slow
def test_a_fixed_detector_against_a_dense_search():
    links = scipy_model.random_links(150, seed=21)
    found = paper.sweep(cases=links, fixed={"detector": "fixed"})
    details = jaxmc.slot_details(Link(**{name: links[name].to_numpy() for name in links}))
    for row, link in links.iterrows():
        mean0, mean1, var0, var1 = (np.asarray(moment[row])[:, None] for moment in details[:4])
        reach = 8 * np.sqrt(var1.max())
        counts = np.append(
            np.linspace(mean0.min() - reach, mean1.max() + reach, 4000),
            [-np.inf, np.inf, found.threshold_opt[row]],
        )
        missed, false = (
            stats.norm.cdf(counts, mean1, np.sqrt(var1)),
            stats.norm.sf(counts, mean0, np.sqrt(var0)),
        )
        miss = link.relay_pd * missed + (1 - link.relay_pd) * (1 - false)
        errors = (
            link.beta * miss + (1 - link.beta) * (link.relay_pf * (1 - missed) + (1 - link.relay_pf) * false)
        ).mean(0)
        assert errors[-1] == pytest.approx(found.p_error[row], rel=1e-9) and errors[-1] <= errors.min() * (
            1 + 1e-9
        )
    assert np.isinf(found.threshold_opt).any() and np.isfinite(found.threshold_opt).any()


@pytest.mark.slow
def test_a_links_own_thresholds_can_be_given_back():
    link = Link(molecules=PerSlot([60, 0, *[40] * 8]))
    thresholds = np.asarray(jaxmc.slot_details(link).threshold)
    assert np.isinf(thresholds[1])
    np.testing.assert_allclose(
        jaxmc.evaluate(link.replace(threshold=PerSlot(thresholds))), jaxmc.evaluate(link), rtol=1e-10
    )


@pytest.mark.parametrize("name", ["threshold", "target_pf"])
def test_a_fixed_detector_takes_no_threshold(name):
    with pytest.raises(InputError, match=f"leave out {name}"):
        Link(detector="fixed", **{name: 0.5})
    with pytest.raises(InputError, match=f"leave out {name}"):
        paper.sweep(fixed={name: 0.5}, grid={"detector": ["per_slot", "fixed"]})


def test_every_run_says_what_it_modelled(run_paper):
    status, out, _ = run_paper("--set", "channel=anchored", "--set", "topology=direct", "--dry-run")
    assert status == 0 and "topology = direct, channel = anchored, statistics = gaussian" in out
    assert "flow = 0.001 m/s" in out and "relay_pd" not in out
    assert "relay_pd = 0.99" in run_paper("-o", "-")[2]
