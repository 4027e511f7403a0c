"""An accelerator's layouts, run on the CPU, against the CPU's own."""

import os
import subprocess
import sys
import threading
import time

import jax.numpy as jnp
import numpy as np
import pandas as pd
import paper
import pytest
from studies import build_study

from jaxmc import InputError, devices
from jaxmc.engine import compiling
from jaxmc.engine.plan import Plan

slow = pytest.mark.slow
SPHERE = {"topology": "direct", "channel": "sphere", "diff_molecule": 79.4e-12, "slots": 4}
TIME = np.linspace(0.02, 3, 100)


def sample(points, **ends):
    ranges = {name: {"from": low, "to": high, "scale": "log"} for name, (low, high) in ends.items()}
    return {"sample": {"points": points, "ranges": ranges}}


def wide(points=128, most=1e4, **fixed):
    ranges = sample(
        points, distance=(1e-6, 3e-5), tau=(0.01, 10), molecules=(1, most), noise_mean=(0.01, 100)
    )
    link = {name: value for name, value in SPHERE.items() if name != "slots" or "average" not in fixed}
    return ranges | {"fixed": link | fixed}


STUDIES = {
    "gaussian": sample(20_000, molecules=(10, 100), distance=(1e-7, 1e-5)),
    "gaussian capacity": sample(20_000, molecules=(10, 100)) | {"task": "capacity"},
    "gaussian known csk": wide(detector="known", modulation="csk", alphabet=4, slots=7),
    "response": sample(8, time=(0.01, 0.1)) | {"task": "response"},
    "optimize": sample(4, molecules=(30, 60))
    | {"optimize": {"maximize": "rate", "free": {"beta": [0.1, 0.9]}}},
    "simulate": sample(32, distance=(5e-7, 5e-6)) | {"simulate": {"trials": 6000, "errors": 300}},
    "binomial threshold": wide(statistics="binomial", threshold=25),
    "poisson target": wide(32, statistics="poisson", target_pf=1e-3, average="last", slots=4),
    "poisson capacity": wide(32, statistics="poisson") | {"task": "capacity"},
    "binomial csk": wide(statistics="binomial", modulation="csk", alphabet=4, least_molecules=0.5),
    "poisson mosk stream": wide(most=3000, statistics="poisson", modulation="mosk", average="steady"),
    "binomial mosk": wide(
        most=3000, statistics="binomial", modulation="mosk", noise_var=0.1, counting_error=0
    ),
    "known gradients": wide(statistics="poisson", detector="known", detector_memory=2, receiver_delay=0.005)
    | {"gradients": {"of": "p_error", "wrt": ["distance"]}},
    "amplify": wide(32, 1000, topology="amplify", statistics="poisson", amplification=3),
    "many lags": wide(32, statistics="poisson", slots=20, interferers=2, receiver_delay=0.005, threshold=25),
    "fusion": wide(16, 100, topology="fusion", statistics="poisson", interferers=4),
    "moving": sample(8, distance=(5e-7, 1e-5), molecules=(10, 100), diff_relay=(1e-12, 1e-8))
    | {"fixed": {"statistics": "poisson", "slots": 3, "diff_destination": 1e-13}},
    "fit": sample(128, distance=(2e-6, 8e-6))
    | {
        "fixed": {"channel": "sphere"},
        "fit": {
            "data": pd.DataFrame({"time": TIME, "signal": np.exp(-0.4 / TIME**0.5)}),
            "free": ["D_p", "gain"],
        },
    },
}


@slow
@pytest.mark.filterwarnings("ignore::jaxmc.InputWarning")
@pytest.mark.parametrize("kind", STUDIES)
def test_wide_random_links_give_the_same_rows(kind, as_an_accelerator):
    """With so little memory, a study takes several groups and chunks."""
    expected = paper.sweep(**STUDIES[kind])
    as_an_accelerator("4GiB" if kind in ("fit", "simulate") else "64MiB")
    found = paper.sweep(**STUDIES[kind])
    numbers = expected.select_dtypes(["number", "bool"])
    for name in ["capacity"] if "capacity" in kind else numbers:  # its β lies on a flat peak
        ours, theirs, rounding = found[name].astype(float), expected[name].astype(float), 1e-30
        if name in ("rate", "throughput", "capacity"):  # a tiny one is the square of a gap between two rates
            ours, theirs, rounding = ours**0.5, theirs**0.5, 1e-12
        np.testing.assert_allclose(ours, theirs, 1e-3 if kind == "moving" else 1e-6, rounding, err_msg=name)


@pytest.mark.parametrize(
    "fixed", [{}, {"statistics": "poisson"}, SPHERE | {"statistics": "binomial", "slots": 9000}]
)
def test_layouts_follow_the_devices_memory(fixed, monkeypatch):
    plan, layouts = Plan(build_study(sample(1 << 24, molecules=(10, 100)) | {"fixed": fixed})), []
    for memory in ("1GiB", "8 gib"):
        monkeypatch.setenv("JAXMC_DEVICE_MEMORY", memory)
        layouts.append(plan.layout(*plan.shapes.values(), accelerator=True))
    small, large = layouts
    assert large.tile == 8 * small.tile and large.lanes == pytest.approx(8 * small.lanes, rel=0.01)


@pytest.mark.parametrize("written", ["8", "lots", "-1GiB", "1kB", "8GiB; rm"])
def test_a_memory_that_is_no_size(written, monkeypatch):
    monkeypatch.setenv("JAXMC_DEVICE_MEMORY", written)
    with pytest.raises(InputError, match=r"JAXMC_DEVICE_MEMORY = .* must be a size"):
        devices.device_memory()


def test_the_free_memory_is_the_least_of_any_device(monkeypatch):
    def card(used):
        return type("Card", (), {"memory_stats": lambda: {"bytes_limit": 12 << 30, "bytes_in_use": used}})

    monkeypatch.setattr("jax.local_devices", lambda: [card(0), card(5 << 30)])
    assert devices._free_memory.__wrapped__() == 7 << 30


def test_a_plugin_with_no_gpu_takes_one_line(python, tmp_path):
    (plugin := tmp_path / "jax_plugins" / "absent").mkdir(parents=True)
    (plugin / "__init__.py").write_text(
        "import os\ndef initialize():\n    os.write(2, b'no drivers')\n"
        "    raise RuntimeError('operation cuInit(0) failed: Unknown CUDA error 303')\n"
    )
    said = python("import os; os.dup2(1, 2); from jaxmc.cli.reports import info; print(info())")
    assert "cannot start, so the CPU is used: no NVIDIA GPU and driver were found\n" in said
    assert "Traceback" not in said and "no drivers" not in said


def test_a_mistyped_flag_is_still_named_beside_a_plugin(tmp_path):
    (plugin := tmp_path / "jax_plugins" / "idle").mkdir(parents=True)
    (plugin / "__init__.py").write_text("def initialize(): pass")
    command = [sys.executable, "-c", "from jaxmc.devices import start_devices; start_devices()"]
    flags = os.environ | {"XLA_FLAGS": "--xla_no_such_flag"}
    done = subprocess.run(command, cwd=tmp_path, env=flags, capture_output=True, text=True, timeout=200)
    assert done.returncode != 0 and "xla_no_such_flag" in done.stderr


def test_a_plugin_whose_backend_fails_leaves_the_cpu(python, tmp_path):
    (plugin := tmp_path / "jax_plugins" / "broken").mkdir(parents=True)
    (plugin / "__init__.py").write_text(
        "from jax.extend.backend import register_backend_factory\n"
        "def client(): raise RuntimeError('the card has fallen off the bus')\n"
        "def initialize(): register_backend_factory('broken', client, priority=500, fail_quietly=False)\n"
    )
    script = (
        "import os; os.dup2(1, 2); import jaxmc; print(jaxmc.evaluate(jaxmc.Link(preset='paper')).rate > 0)"
    )
    said = python(script, JAX_PLATFORMS="")
    assert said.count("\n") == 2 and "the CPU is used" in said and said.endswith("off the bus\nTrue\n")


def test_each_shape_has_one_kernel_and_a_device_two_calls_at_once(as_an_accelerator, monkeypatch):
    """Sixteen cores build the rows, and the last block is short."""
    as_an_accelerator("64MiB")
    monkeypatch.setattr("jaxmc.engine.compute.cores", lambda: 16)
    built, under_way, most, threads = [], [], [], set()

    def stand_in(kernel, device, arguments, signature):
        def run(varying, *_):
            under_way.append(None), most.append(len(under_way)), threads.add(threading.get_ident())
            time.sleep(0.02)
            under_way.pop()
            shape = varying["distance"].shape
            return {"rate": jnp.ones(shape), "#status": jnp.zeros(shape, "int8")}

        return built.append(kernel.static[1]) or run

    monkeypatch.setattr(compiling, "_built", stand_in)
    grid = {"modulation": ["ook", "csk", "mosk"]}
    monkeypatch.setattr(Plan, "shared_parameters", lambda *_: set())
    assert len(paper.sweep(**sample(20_100, distance=(1e-6, 2e-6)), grid=grid, keep="rate")) == 60_300
    assert len(built) == len(set(built)) == 3 and max(most) == 2 and len(threads) > 2


def test_a_simulation_is_halved_when_memory_runs_out(monkeypatch):
    study = sample(4, distance=(5e-7, 5e-6)) | {"simulate": {"trials": 60_000, "errors": 20_000}}
    expected, call, sizes = paper.sweep(**study), compiling.call, []

    def small_only(kernel, device, *arguments):
        sizes.append(len(arguments[0].keys) if kernel.function.__name__ == "batches_kernel" else 0)
        if sizes[-1] > 4:
            raise ValueError("RESOURCE_EXHAUSTED: Out of memory")
        return call(kernel, device, *arguments)

    monkeypatch.setattr(compiling, "call", small_only)
    pd.testing.assert_frame_equal(paper.sweep(**study), expected, check_exact=True)
    assert max(sizes) > 8


def test_blocks_follow_the_memory_that_a_worker_reports(monkeypatch):
    study = build_study(sample(1 << 24, molecules=(10, 100)) | {"task": "capacity"})
    monkeypatch.setenv("JAXMC_DEVICE_MEMORY", "64MiB")
    tiles = [(plan := Plan(study, size << 30)).layout(plan.slowest(True), True).tile for size in (8, 64)]
    assert tiles[1] == 8 * tiles[0]
