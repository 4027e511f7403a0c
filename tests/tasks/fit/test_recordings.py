"""Trains of known symbols, and decoding, against recordings that NumPy makes."""

import numpy as np
import pandas as pd
import paper
import pytest
from recordings import FREE, KNOWN, LINE, errors, pulse, recorded, told_the_channel, with_a_tail
from scipy import optimize
from traces import carried_density

import jaxmc
from jaxmc import InputError, InputWarning

TIMED = [*FREE, "start", "slot_duration"]
SHORT = recorded(0, 0.05, clock=1.003)
HARD = {"drift": 0.25, "clock": 1.003}
quietly = pytest.mark.filterwarnings("ignore::jaxmc.InputWarning")


def study(data, fixed=LINE, **section):
    return {"fixed": fixed, "fit": {"data": data, "free": FREE, "measures": "density"} | section}


def fit(*arguments, **section):
    return paper.sweep(**study(*arguments, **section))


@pytest.mark.slow
def test_a_train_is_scipys_fit_from_the_truth():
    def train(time, flow, diffusion, gain, baseline, start, slot):
        lags = time[:, None] - start - slot * np.flatnonzero([int(x) for x in KNOWN])
        return baseline + gain * carried_density(np.maximum(lags, 1e-9), 0.1, flow, diffusion).sum(1)

    truth = 0.04, 1.6e-4, 1.3, 0.4, 17.3, 1.003
    best, covariance = optimize.curve_fit(train, *SHORT.data.to_numpy().T, truth, x_scale=truth, method="trf")
    found = fit(SHORT.data, {"channel": "anchored", "distance": "10 cm"}, symbols=KNOWN, free=TIMED).iloc[0]
    np.testing.assert_allclose(found[TIMED].astype(float), best, rtol=1e-4)
    np.testing.assert_allclose([found[f"{n}_se"] for n in TIMED], np.diag(covariance) ** 0.5, rtol=2e-3)
    assert found.converged


@pytest.mark.slow
def test_symbols_as_text_a_list_or_a_file(tmp_path):
    (tmp_path / "sent.txt").write_text("# what the pump sent\nbit\n" + "\n".join(KNOWN))
    spellings = KNOWN, [int(x) for x in KNOWN], str(tmp_path / "sent.txt")
    assert len({fit(SHORT.data, symbols=each, free=TIMED).flow[0] for each in spellings}) == 1


@pytest.mark.slow
def test_many_pulses_are_not_one_and_the_warning_says_what_to_do():
    data, free = recorded(0, 0.05, known="1000000" * 15).data, [*FREE, "start"]
    with pytest.warns(InputWarning, match="unexplained.*symbols.*window"):
        assert not fit(data, free=free).converged[0]
    one = fit(data, free=free, window=["15 s", "24000 ms"]).iloc[0]
    every = fit(data, LINE | {"slot_duration": 7}, free=TIMED, symbols="1" * 15).iloc[0]
    assert one.points == 181 and every.flow_se < one.flow_se / 3
    assert all(row.converged and abs(row.flow - 0.04) < 4 * row.flow_se for row in (one, every))


@pytest.mark.parametrize("shape", [pulse, with_a_tail])
@quietly
def test_decoding_through_drift_and_another_clock(shape):
    found = recorded(400, 0.25, shape=shape, **HARD)
    row = fit(found.data, symbols=KNOWN, decode=400).iloc[0]
    assert row.decoded == found.unknown and row.slot_duration == pytest.approx(1.003, abs=3e-4)


@pytest.mark.slow
@quietly
def test_in_noise_it_errs_less_than_twice_as_often_as_a_detector_that_knows_the_channel():
    ours = theirs = 0
    for found in (recorded(400, 0.8, seed=seed) for seed in range(3)):
        ours += errors(fit(found.data, symbols=KNOWN, decode=400).decoded[0], found.unknown)
        theirs += errors(told_the_channel(found), found.unknown)
    assert theirs >= 20 and ours <= 2 * theirs
    with pytest.warns(InputWarning, match="over 1% of the decoded symbols may be wrong"):
        fit(recorded(100, 1.0).data, symbols=KNOWN, decode=100)


def test_the_sensors_unit_and_sign_and_the_clocks_origin_change_nothing():
    found = recorded(60, 0.1, **HARD)
    data = found.data.assign(signal=(3000 - 400 * found.data.signal).round(), time=found.data.time + 1.7e9)
    assert fit(data, symbols=KNOWN, decode=60).decoded[0] == found.unknown


@pytest.mark.slow
@quietly
def test_no_bits_come_from_a_trace_without_the_known_symbols():
    found = recorded(60, 0.1)
    noise = found.data.assign(signal=np.random.default_rng(0).normal(size=len(found.data)))
    for data, symbols in (found.data, "10110011100010110100011110100110"), (noise, KNOWN):
        with pytest.raises(
            InputError, match=r"cannot be found.*with slots of .* s to .*\d+ of the first 32 agree"
        ):
            fit(data, symbols=symbols, decode=60)
    with pytest.raises(InputError, match=r"ends 7\d symbols after the known ones; lower decode"):
        fit(found.data, symbols=KNOWN, decode=1_000_000)


@pytest.mark.parametrize("name", ["bits.csv", "bits"])
def test_decoded_stays_text_and_the_result_is_cases(name, tmp_path):
    found = recorded(12, 0.05, known=KNOWN + "000")
    paper.run(study(found.data, symbols=KNOWN, decode=15), tmp_path / name)
    stored = jaxmc.load(tmp_path / name)
    assert stored.decoded[0] == "000" + found.unknown
    links = paper.sweep(cases=str(tmp_path / name), task="response", grid={"time": [2.5]})
    assert links.decoded[0] == stored.decoded[0]
    assert links.density[0] == pytest.approx(
        carried_density(2.5, 0.1, stored.flow[0], stored.diff_molecule[0])
    )


def test_each_group_is_decoded_and_the_figure_shows_the_decisions():
    runs = [recorded(100, 0.1, seed=seed, **HARD) for seed in (1, 2)]
    data = pd.concat(run.data.assign(run=name) for name, run in zip("ab", runs, strict=True))
    found = fit(data, symbols=KNOWN, decode=100, by="run")
    assert found.decoded.tolist() == [run.unknown for run in runs]
    panels = jaxmc.plot(found, where={"run": "b"}).axes
    assert "".join(text.get_text() for panel in panels for text in panel.texts) == KNOWN + runs[1].unknown
    points, train = (line.get_xydata().T for line in panels[1].lines)
    assert np.std(points[1] - np.interp(points[0], *train)) < 0.11


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"symbols": 110100}, "must be text in quotes"),
        ({"symbols": "000"}, "at least one of them must be a burst"),
        ({"symbols": [1, -1]}, "symbols"),
        ({"symbols": "101", "decode": 5}, "at least 8 known symbols"),
        ({"decode": 5}, "at least 8 known symbols"),
        ({"window": [30, 20]}, "must be before its end"),
        ({"window": [300, 400]}, "no row lies in the window; the times run from 0 s to 64"),
        ({"time": "clock"}, "unknown column"),
    ],
)
def test_bad_settings(section, message):
    with pytest.raises(InputError, match=message):
        fit(SHORT.data, **section)


def with_a_run(before, length, symbol=0):
    bits = np.random.default_rng(1).integers(2, size=before + 100)
    return np.insert(bits, before, np.full(length, symbol))


@pytest.mark.parametrize(
    ("message", "noise"),
    [(with_a_run(600, 600), 0.25), (with_a_run(50, 300), 0.02), (with_a_run(200, 400, 1), 0.25)],
    ids=["silence", "early silence", "ones"],
)
@quietly
def test_a_long_run_of_like_symbols_loses_nothing(message, noise):
    found = recorded(message, noise, rate=10, **HARD)
    assert fit(found.data, symbols=KNOWN, decode=len(message)).decoded[0] == found.unknown


@quietly
def test_a_silence_that_the_clock_cannot_bridge_is_warned_of():
    with pytest.warns(InputWarning, match="over 1% of the decoded symbols may be wrong"):
        fit(recorded(with_a_run(0, 400), 0.25, rate=10, **HARD).data, symbols=KNOWN, decode=500)


def test_one_sample_a_symbol_and_no_slot_is_no_crash():
    data = pd.DataFrame({"time": np.arange(100.0), "signal": np.random.default_rng(0).normal(size=100)})
    with pytest.raises(InputError, match="cannot be found"):
        jaxmc.sweep(**study(data, {"channel": "anchored", "distance": "10 cm"}, symbols=KNOWN, decode=68))
