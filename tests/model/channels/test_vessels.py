"""Networks of pipes, against a reference, against convolution along every path, and against molecules."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from scipy_model import ROOT

import jaxmc
from jaxmc import InputError

REFERENCE = pd.read_csv(ROOT / "tests/data/vessels.csv")
FORK = [
    ["in", "a", 0.01, 2e-5],
    ["a", "b", 0.01, 1.2e-5],
    ["a", "b", 0.018, 1.5e-5],
    ["b", "out", 0.01, 2e-5],
]
FLUID = {"flow": 1e-3, "diff_molecule": 5e-10, "distance": 5e-3, "receiver_length": 5e-4}
LINK = FLUID | {"channel": {"pipes": FORK}}
SENDING = LINK | {
    "slot_duration": 16,
    "receiver_delay": 20,
    "molecules": 60,
    "noise_mean": 2,
    "statistics": "poisson",
}


def response(fixed, **settings):
    return jaxmc.sweep(task="response", keep=["response"], fixed=fixed, **settings).response.to_numpy()


@pytest.mark.parametrize("number", [pytest.param(n, marks=[pytest.mark.slow] * (n != 1)) for n in range(4)])
def test_against_the_reference(number):
    rows = REFERENCE[REFERENCE.pipes == REFERENCE.pipes.unique()[number]]
    channel = {"pipes": json.loads(rows.pipes.iloc[0])}
    found = response({"channel": channel}, cases=rows.drop(columns=["response", "pipes"]))
    np.testing.assert_allclose(found, rows.response, rtol=0, atol=1e-7)


def in_an_endless_pipe(t, speed, dispersion, distance, length):
    return np.diff(
        stats.norm.cdf([[distance], [distance + length]], speed * t, np.sqrt(2 * dispersion * t)), axis=0
    )[0]


def test_one_pipe_over_wide_ranges_against_its_closed_form():
    rng, radius = np.random.default_rng(0), 1e-5
    for _ in range(60):
        flow, diffusion, distance, length = 10 ** rng.uniform([-7, -11, -6, -7], [-1, -8, -2.1, -2.1])
        dispersion = diffusion + (flow * radius) ** 2 / 48 / diffusion
        times = np.append(
            np.geomspace(1e-8, 1e7, 192), np.linspace(0.5, 1.5, 64) * (distance + length / 2) / flow
        )
        expected = in_an_endless_pipe(times, flow, dispersion, distance, length)
        link = {"flow": flow, "diff_molecule": diffusion, "distance": distance, "receiver_length": length}
        channel = {"pipes": [["in", "out", 0.02, radius]], "dispersion": "taylor"}
        found = response(link | {"channel": channel}, grid={"time": times})
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6 * expected.max())


def passage(length, radius, speed):
    dispersion = 5e-10 + (speed * radius) ** 2 / 48 / 5e-10
    shape = length**2 / (2 * dispersion)
    return stats.invgauss(length / speed / shape, scale=shape)


def forks():
    """Each branch's share and its passage, after the first pipe's."""
    conductance = np.array([radius**4 / length for _, _, length, radius in FORK[1:3]])
    shares = conductance / conductance.sum()
    branches = [
        passage(x, a, 1e-3 * share * (2e-5 / a) ** 2)
        for share, (_, _, x, a) in zip(shares, FORK[1:3], strict=True)
    ]
    return passage(0.01, 2e-5, 1e-3), shares, branches


def test_against_convolution_and_against_molecules():
    (first, shares, branches), step, dispersion = forks(), 0.02, 5e-10 + (1e-3 * 2e-5) ** 2 / 48 / 5e-10
    times = np.arange(2560) * step + 1e-12
    through = signal.fftconvolve(
        first.pdf(times), sum(p * one.pdf(times) for p, one in zip(shares, branches, strict=True))
    )
    expected = (
        signal.fftconvolve(through, in_an_endless_pipe(times, 1e-3, dispersion, 5e-3, 5e-4))[:2560:10]
        * step**2
    )
    # The same network, with a pipe that is written against its flow, and a drain that takes no molecules.
    written = [FORK[0], ["b", "a", *FORK[1][2:]], FORK[2], ["out", "drain", 0.05, 1e-5], FORK[3]]
    found = response(FLUID | {"channel": {"pipes": written}}, grid={"time": times[::10]})
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6 * expected.max())

    rng, count = np.random.default_rng(1), 400_000
    entered = first.rvs(count, rng) + np.where(
        rng.random(count) < shares[0], *(x.rvs(count, rng) for x in branches)
    )
    for time, share in zip(times[1100:1800:70], found[110:180:7], strict=True):
        left = np.maximum(time - entered, 0)
        place = rng.normal(1e-3 * left, np.sqrt(2 * dispersion * left))
        assert abs(np.mean((place > 5e-3) & (place < 5.5e-3)) - share) < 4 * np.sqrt(share / count) + 1e-5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pipes": [*FORK[:3], ["x", "y", 0.01, 1e-5], FORK[3]]}, "no flow reaches pipe 4, from 'x' to 'y'"),
        (
            {"pipes": [["in", "a", 0.01, 2e-5], ["A", "a", 0.01, 1e-5], ["a", "out", 0.01, 2e-5]]},
            "no flow reaches pipe 2",
        ),
        ({"pipes": [FORK[0], ["a", "a", 0.01, 1e-5], ["a", "out", 0.01, 2e-5]]}, "no flow reaches pipe 2"),
        ({"pipes": [FORK[0], ["a", "in", 0.01, 1e-5]]}, "no outlet"),
        (
            {"pipes": [*FORK, ["b", "a", 0.01, 1e-5]]},
            "pipe 5, from 'b' to 'a', holds the receiver but flows backward",
        ),
        ({"pipes": [["in", "out", 0.01]]}, "pipe 1: .* must be"),
        ({"pipes": [["in", "out", "1 cm", "-3 um"]]}, "radius"),
        ({"pipes": [[n, n + 1, 0.01, 1e-5] for n in range(1001)]}, "the most is 1,000"),
        ({"flow": 0.1}, "pipe 3, from 'a' to 'b', has α|pipe 1, from 'in' to 'a', has α"),
        ({"flow": -1e-3}, "must be above 0"),
        ({"flow": None}, "lacks flow"),
        ({"distance": 0.0096}, "beyond the last pipe"),
        ({"topology": "chain"}, "no place for a relay"),
        ({"interferers": 1, "interferer_distance": 1e-3}, "every emitter is at the inlet"),
    ],
)
def test_refusals(changes, message):
    link = SENDING | ({"channel": changes} if "pipes" in changes else changes)
    link = {name: x for name, x in link.items() if x is not None}
    for make in (lambda: jaxmc.Link(**link), lambda: jaxmc.sweep(fixed=link)):
        with pytest.raises(InputError, match=message):
            make()


def test_a_table_of_pipes_as_people_save_it_and_its_names_stay_text(tmp_path):
    from studies import build_study

    names = {"in": "007", "a": "7", "b": "=NA()", "out": "1e3"}
    expected = [[names[a], names[b], *sizes] for a, b, *sizes in FORK]
    frame = pd.DataFrame(expected, columns=["From", "To", "length", "radius"])
    frame = frame.assign(**{"Length (mm)": [10, 10, 18, 10], "radius_um": [20, 12, 15, 20.0], "note": "x"})
    frame = frame.drop(columns=["length", "radius"])
    tables = [frame]
    for number, (separator, encoding) in enumerate(product(",;\t", ("utf-8-sig", "utf-16"))):
        tables.append(tmp_path / f"{number}.csv")
        frame.to_csv(
            tables[-1],
            sep=separator,
            decimal="," if separator == ";" else ".",
            encoding=encoding,
            index=False,
        )
    for table in tables:
        record = build_study({"preset": None, "fixed": SENDING | {"channel": {"pipes": table}}}).record()
        assert [x["pipes"] for x in record["pipes"].values()] == [expected]
    with pytest.raises(InputError, match="0 columns for 'radius'"):
        jaxmc.sweep(fixed=SENDING | {"channel": {"pipes": frame.drop(columns="radius_um")}})


@pytest.mark.slow
def test_a_link_its_slopes_and_its_simulation():
    link = SENDING | {"threshold": 5.5, "channel_memory": 2}
    row = jaxmc.sweep(fixed=link, simulate={"trials": 200_000}).iloc[0]
    assert abs(row.sim_p_error - row.p_error) < row.sim_p_error_high - row.sim_p_error_low < 0.2 * row.p_error
    slopes = jaxmc.sweep(fixed=link, gradients={"of": "p_error", "wrt": list(FLUID)}).iloc[0]
    for name, value in FLUID.items():
        low, high = jaxmc.evaluate(
            jaxmc.Link(**link | {name: value * np.array([1 - 1e-4, 1 + 1e-4])})
        ).p_error
        assert slopes[f"d_p_error_d_{name}"] == pytest.approx((high - low) / (2e-4 * value), rel=1e-3)


@pytest.mark.slow
def test_a_fit_finds_the_flow_and_the_diffusion(tmp_path):
    times = np.linspace(15, 45, 256)
    trace = 40 * response(LINK, grid={"time": times}) + np.random.default_rng(0).normal(2, 0.05, 256)
    known = {name: x for name, x in LINK.items() if name not in ("flow", "diff_molecule")}
    settings = {
        "data": pd.DataFrame({"time": times, "signal": trace}),
        "free": ["flow", "diff_molecule", "gain", "baseline"],
    }
    found = jaxmc.sweep(fixed=known, fit=settings)
    for name, value in (("flow", 1e-3), ("diff_molecule", 5e-10), ("gain", 40)):
        assert abs(found[name][0] - value) < 4 * found[f"{name}_se"][0] < 0.1 * value
    jaxmc.plot(found, file=tmp_path / "fit.png")
    assert (tmp_path / "fit.png").stat().st_size > 10_000


def test_a_fit_takes_flows_from_its_data_and_checks_their_places():
    data = jaxmc.sweep(
        task="response",
        keep=["response"],
        fixed={name: x for name, x in LINK.items() if name != "flow"},
        grid={"flow": [8e-4, 1e-3], "time": np.linspace(15, 55, 128)},
    )
    data["response"] = 40 * data.response + np.random.default_rng(0).normal(2, 0.05, 256)
    known = {"channel": LINK["channel"], "receiver_length": 5e-4}
    fit = {"data": data, "free": ["diff_molecule", "gain", "baseline"]}
    found = jaxmc.sweep(fixed=known | {"distance": 5e-3}, fit=fit)
    assert abs(found.diff_molecule[0] - 5e-10) < 4 * found.diff_molecule_se[0] < 5e-11
    with pytest.raises(InputError, match="beyond the last pipe"):
        jaxmc.sweep(fixed=known, fit=fit | {"data": data.assign(distance=np.repeat([5e-3, 2e-2], 128))})


def test_molecules_must_mix_before_the_receiver_of_a_lone_pipe():
    link = FLUID | {"channel": {"pipes": [["in", "out", 0.1, 2e-5]]}, "receiver_length": 1e-5}
    with pytest.raises(InputError, match=r"= 0\.1 over the 8e-05 m up to the receiver's end"):
        response(link | {"distance": 7e-5}, grid={"time": [0.1]})
