"""Chunks, sharing, precision, devices and the cluster."""

import json
import os
import re
import signal
import socket
import threading
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import paper
import pytest
from scipy_model import assert_matches, evaluate_all, random_links
from studies import build_study

import jaxmc
from jaxmc.engine import compiling, kernels, plan, sharing
from jaxmc.engine.shapes import Shape
from jaxmc.scheduling.padding import Padding

STREAM = {"topology": "direct", "channel": "sphere", "statistics": "poisson", "average": "steady"}
RISE = pd.DataFrame({"time": np.arange(1, 9) / 1e3, "signal": np.sqrt(np.arange(8))})
AXES = {
    "molecules": np.geomspace(10, 1e3, 20),
    "distance": np.geomspace(3e-7, 3e-6, 40),
    "noise_var": np.geomspace(1, 100, 30),
}


@pytest.fixture
def calls(monkeypatch):
    """The kernel calls that a sweep makes."""
    made, call = [], compiling.call
    monkeypatch.setattr(compiling, "call", lambda *arguments: made.append(arguments) or call(*arguments))
    return made


@pytest.mark.parametrize(
    "order", [list(AXES), ["distance", "noise_var", "molecules"], ["noise_var", "molecules", "distance"]]
)
def test_a_grid_computes_each_channel_about_once_in_any_order(order, calls):
    frame = paper.sweep(grid={name: AXES[name] for name in order})
    assert (
        0
        < sum(len(call[2]["distance"]) for call in calls if call[0].function is sharing.arrivals_kernel)
        <= 64 * 6
    )
    some = frame.sample(60, random_state=0)
    assert_matches(some, evaluate_all(some[order]))


@pytest.mark.parametrize("table_bytes", [0, 1 << 28], ids=["within a chunk", "kept"])
def test_sharing_among_more_channels_than_a_chunk_holds(table_bytes, monkeypatch):
    monkeypatch.setattr(sharing, "MOST_TABLE_BYTES", table_bytes)
    monkeypatch.setattr(plan.Plan, "layout", lambda *_: plan.Layout(256, 1))
    some = paper.sweep(
        grid={
            "molecules": AXES["molecules"],
            "distance": np.geomspace(3e-7, 3e-6, 300),
            "beta": [0.3, 0.5, 0.6],
        }
    )[::301]
    assert_matches(some, evaluate_all(some[["molecules", "distance", "beta"]]))


@pytest.mark.parametrize("order", [1, -1], ids=["channels outside", "channels inside"])
def test_tiles_with_the_same_channels_share_one_lookup(order, calls, monkeypatch):
    monkeypatch.setattr(plan.Plan, "layout", lambda *_: plan.Layout(256, 8))
    axes = [("distance", np.geomspace(3e-7, 3e-6, 16)), ("molecules", np.geomspace(10, 1e3, 1100))]
    some = paper.sweep(grid=dict(axes[::order]))[::97]
    assert_matches(some, evaluate_all(some[["molecules", "distance"]]))
    ends = [given.run_ends for call in calls for given in call if isinstance(given, sharing.Shared)]
    assert 0 < np.mean([len(set(chunk)) for chunk in ends]) < 5


def test_float32_stays_close():
    links = random_links(16_000, seed=12)
    single, double = (
        paper.sweep(cases=links, precision=precision).rate for precision in ("float32", "float64")
    )
    assert (single.dtype, double.dtype) == (np.float32, np.float64) and np.abs(single - double).max() < 1e-5
    with pytest.raises(jaxmc.InputError, match="too large or too small for float32"):
        paper.sweep(fixed={"molecules": 1e60}, precision="float32")


def test_running_out_of_device_memory_retries_with_smaller_chunks(monkeypatch):
    call, room = compiling.call, 128

    def cramped(*arguments):
        if arguments[2]["beta"].size > room:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
        return call(*arguments)

    links = random_links(700, seed=13)
    expected = paper.sweep(cases=links)
    monkeypatch.setattr(compiling, "call", cramped)
    pd.testing.assert_frame_equal(paper.sweep(cases=links), expected, rtol=1e-12, atol=1e-15)
    room = 0
    with pytest.raises(MemoryError, match="even one link"):
        paper.sweep(cases=links)


def assert_lowers_for_cuda(function, arguments):
    module = function.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.multiply" in module and not re.search(r"custom_call @\w*callback", module)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"fixed": {"channel": jaxmc.Channel(density=lambda t: 1 / (1 + t) ** 2)}},
        {"task": "capacity", "gradients": {"of": "beta_opt", "wrt": "distance"}},
        {"optimize": {"maximize": "rate", "free": {"beta": [0, 1]}}, "fixed": {"target_pf": 0.1}},
        {"task": "response", "fixed": {"channel": "sphere", "reactivity": 1e-4}},
        {"fixed": {"statistics": "binomial"}},
        {"task": "capacity", "fixed": {"statistics": "poisson", "channel": "passive", "flow": 0}},
    ],
    ids=["evaluate", "capacity", "optimize", "response", "moving", "exact"],
)
def test_every_task_lowers_for_cuda_without_host_callbacks(settings, x64, monkeypatch):
    monkeypatch.setattr("jax.default_backend", lambda: "gpu")
    study = build_study(settings)
    (structure,) = study.structures
    fields = {
        name: np.full((1, 1 << 16), value)
        for name, value in study.constants.items()
        if isinstance(value, float)
    }
    kernel = jax.jit(
        partial(kernels.task_kernel, study.task, Shape(structure, attempt=4096), study.computed, 1 << 16)
    )
    arguments = fields, {}, (Padding(), None), None, np.int32(1)
    assert_lowers_for_cuda(kernel, arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [
        {"simulate": {"trials": 9}, "fixed": STREAM | {"detector": "sequence"}},
        {"simulate": {"trials": 9}, "fixed": {"detector": "feedback"}},
        {"simulate": {"trials": 9, "level": "particles"}},
        {"fit": {"data": RISE, "free": ["diff_molecule", "gain"]}, "fixed": {"channel": "sphere"}},
    ],
    ids=["sequence", "feedback", "particles", "fit"],
)
@pytest.mark.filterwarnings("ignore::jaxmc.errors.InputWarning")
def test_a_task_of_many_kernels_lowers_for_cuda(study, monkeypatch):
    lowered, call = set(), compiling.call

    def spy(kernel, device, *arguments):
        only_hands_on = "fit" in study and kernel.function is kernels.task_kernel
        if kernel.function not in lowered and not only_hands_on:
            lowered.add(kernel.function)
            with monkeypatch.context() as patch:
                patch.setattr(jax, "default_backend", lambda: "gpu")
                assert_lowers_for_cuda(jax.jit(partial(kernel.function, *kernel.static)), arguments)
        return call(kernel, device, *arguments)

    monkeypatch.setattr(compiling, "call", spy)
    paper.sweep(**study)
    assert lowered - {kernels.task_kernel}


@pytest.mark.slow
def test_several_devices_and_a_long_frame_in_a_new_process(python, tmp_path):
    script = """
import json, jax
settings = dict(jax.config.values)
import jaxmc
from jaxmc.engine import compiling
used, call = set(), compiling.call
compiling.call = lambda *arguments: used.add(arguments[1].id) or call(*arguments)
jaxmc.sweep(preset="paper", grid={"molecules": range(1, 3001)}).to_parquet("many.parquet")
rate = jaxmc.sweep(preset="paper", fixed={"slots": 10_000}).rate[0]
changed = [key for key, value in settings.items() if jax.config.values[key] != value]
peak = int(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
print(json.dumps([sorted(used), changed, rate, peak / 2**20]))
"""
    if not Path("/proc/self/status").exists():
        pytest.skip("peak memory is read from Linux's /proc")
    used, changed, rate, gibibytes = json.loads(python(script, JAX_NUM_CPU_DEVICES="3"))
    assert (used, changed) == ([0, 1, 2], []) and 0 < rate < 0.1 and gibibytes < 1.5
    expected = paper.sweep(grid={"molecules": range(1, 3001)})
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "many.parquet"), expected, rtol=1e-12, atol=0)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(tmp_path, monkeypatch, run_paper):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(plan.Plan, "block_rows", lambda *_, **__: 256)
    study = {"cases": random_links(8000, seed=14).assign(note="x"), "grid": {"first_slot": [0, 1]}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        victim, seen = min(client.run(os.getpid).values()), {"most": 0, "parts": None}

        def kill_midway():
            deadline = time.monotonic() + 120
            while (parts := len(list(tmp_path.glob("out/part-*")))) < 3 and time.monotonic() < deadline:
                seen["most"] = max(seen["most"], len(cluster.scheduler.tasks))
                time.sleep(0.002)
            os.kill(victim, signal.SIGKILL)
            seen["parts"] = parts

        killer = threading.Thread(target=kill_midway)
        killer.start()
        found = jaxmc.load(paper.run(study, tmp_path / "out", scheduler=client))
        killer.join()
        assert 3 <= seen["parts"] < 63 and 0 < seen["most"] <= 16
        pd.testing.assert_frame_equal(found, paper.sweep(**study), rtol=1e-12, atol=0)
        status, out, _ = run_paper("--scheduler", cluster.scheduler_address, "-o", "-")
        assert status == 0 and "0.65430077020" in out


@pytest.mark.parametrize("listening", [False, True], ids=["refusing", "silent"])
def test_an_unreachable_scheduler(run_paper, monkeypatch, listening):
    monkeypatch.setattr("jaxmc.engine.cluster._CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        status, _, err = run_paper("--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}", "-o", "out")
    assert status == 2 and "cannot reach a Dask scheduler" in err and not Path("out").exists()


VESSEL = {"channel": {"pipes": [["in", "out", 0.02, 2e-5]]}, "diff_molecule": 5e-10, "receiver_length": 5e-4}
VESSEL |= {"flow": 7e-4, "slot_duration": 5.0, "statistics": "gaussian", "noise_var": 1e4, "slots": 3}


@pytest.mark.parametrize(
    ("study", "other"),
    [
        ({"preset": "paper", "task": "response"}, {"time": [0.01, 0.02, 0.03]}),
        ({"preset": "paper", "task": "capacity"}, {"molecules": [30, 60, 90]}),
        ({"preset": "paper", "fixed": {"detector": "known", "slots": 3}}, {"molecules": [30, 60, 90]}),
        ({"fixed": VESSEL}, {"molecules": [300, 600, 900]}),
        ({"fixed": VESSEL | {"detector": "known"}}, {"molecules": [300, 600, 900]}),
        ({"fixed": VESSEL | {"modulation": "csk", "alphabet": 4}}, {"molecules": [300, 600, 900]}),
    ],
    ids=["response", "capacity", "known", "vessel", "vessel known", "vessel csk"],
)
@pytest.mark.filterwarnings("ignore::jaxmc.InputWarning")
def test_rows_that_share_their_taps_give_what_they_would_alone(study, other, monkeypatch):
    grid = {"distance": [2e-6, 5e-6] if "preset" in study else [1e-3, 2e-3], **other}
    alone = jaxmc.sweep(**study, grid=grid)
    monkeypatch.setattr(plan, "SMALL_STUDY", 0)
    pd.testing.assert_frame_equal(jaxmc.sweep(**study, grid=grid), alone, rtol=1e-9)
    assert not np.allclose(alone.iloc[:3, 2:], alone.iloc[3:, 2:], atol=0, equal_nan=True)
