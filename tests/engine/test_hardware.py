"""Accelerators, memory limits and clusters, as far as a machine with none of them can show."""

import sys
import threading

import jax
import numpy as np
import pandas as pd
import paper
import pytest
from studies import build_study

import jaxmc
from jaxmc import InputWarning, machine
from jaxmc.devices import device_memory
from jaxmc.engine import cluster, compiling
from jaxmc.engine.plan import Plan


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced RLIMIT_AS")
def test_really_running_out_of_memory_halves_the_chunks(python):
    script = """
import resource, psutil, jaxmc
from jaxmc.engine import compiling, plan
fixed = {"channel": "sphere", "receiver_radius": 5e-6, "relay_pd": 1, "slots": 200}
study = {"preset": "paper", "fixed": fixed, "grid": {"distance": [1e-6, 2e-6]}}
expected = jaxmc.sweep(**study).rate  # in a small chunk, so that no allocator holds a large one yet
plan.Plan.layout = lambda *_: plan.Layout(1 << 17, 1)
sizes, call = [], compiling.call
compiling.call = lambda *arguments: sizes.append(arguments[2]["distance"].size) or call(*arguments)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (700 << 20), -1))
print(abs(jaxmc.sweep(**study).rate - expected).max() < 1e-12, min(sizes) < max(sizes))
"""
    assert python(script).split() == ["True", "True"]


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/slurm/job/step",
            {
                "slurm/job/memory.max": 2**31,
                "slurm/job/step/memory.max": "max",
                "slurm/cpu.max": "100000 100000",
                "slurm/job/memory.stat": f"anon {2**30}\nfile {2**30}",
            },
        ),
        (
            "4:memory:/job/step\n3:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": 2**31,
                "memory/job/memory.stat": f"total_rss {2**30}",
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "cpu/job/cpu.cfs_quota_us": 50_000,
                "cpu/job/cpu.cfs_period_us": 100_000,
                "cpu/cpu.cfs_quota_us": -1,
                "cpu/cpu.cfs_period_us": 100_000,
            },
        ),
    ],
    ids=["v2", "v1"],
)
def test_the_limits_of_nested_control_groups(groups, files, tmp_path, monkeypatch):
    for name, content in (files | {"self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "_PROC", tmp_path)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr("psutil.Process.memory_info", lambda _: type("Memory", (), {"rss": 0}))
    assert (machine.cores.__wrapped__(), machine.available_memory()) == (1, 2**30)


@pytest.fixture
def client():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
        ) as local,
        Client(local) as connected,
    ):
        yield connected


@pytest.mark.slow
def test_a_cluster_that_starts_empty_is_offered_enough_to_grow(client, tmp_path, monkeypatch):
    monkeypatch.setattr(Plan, "block_rows", lambda *_, **__: 16)
    offered, start = [], cluster.Cluster.start
    monkeypatch.setattr(
        cluster.Cluster,
        "start",
        lambda self, *block: offered.append(len(self._in_flight)) or start(self, *block),
    )
    client.cluster.adapt(minimum=0, maximum=2, interval="100ms")
    study = {"grid": {"molecules": np.arange(1, 1601)}, "fixed": {"slots": 7}}
    with pytest.warns(InputWarning, match="no workers yet"):
        found = jaxmc.load(paper.run(study, tmp_path / "out", scheduler=client))
    pd.testing.assert_frame_equal(found, paper.sweep(**study), rtol=1e-12)
    (worker,) = found.attrs["workers"]
    assert max(offered) > 20 and "cpu" in worker["device"] and worker["versions"]["jax"]


def test_blocks_follow_the_workers(client, monkeypatch):
    client.cluster.scale(1)
    client.wait_for_workers(1)
    monkeypatch.setattr("jax.default_backend", lambda: "gpu")
    study = build_study(
        {"task": "capacity", "sample": {"points": 10**8, "ranges": {"distance": [1e-6, 2e-6]}}}
    )
    with cluster.connect(client, study) as computer:
        plan = Plan(study, computer.memory)
        assert computer.memory == device_memory()
        tile = plan.layout(*plan.shapes.values(), accelerator=True).chunk
        assert plan.block_rows(stored=True, accelerator=computer.accelerator) % tile == 0
        assert computer.room(1 << 20) == 8
        monkeypatch.setattr(client, "nthreads", lambda: dict.fromkeys(range(500), 8))
        computer._looked = -1e9
        assert computer.room(1 << 10) >= 8000 and computer.room(1 << 30) * 2**30 <= max(
            computer._memory, 2**31
        )
    assert threading.active_count() < 100


def test_kernels_are_let_go_before_the_mappings_run_out(tmp_path, monkeypatch):
    (tmp_path / "sys" / "vm").mkdir(parents=True)
    (tmp_path / "self").mkdir()
    (tmp_path / "self" / "maps").write_text("a mapping\n" * 600)
    monkeypatch.setattr(machine, "_PROC", tmp_path)
    for limit, kept in ((65_530, True), (1000, False)):
        (tmp_path / "sys" / "vm" / "max_map_count").write_text(f"{limit}\n")
        compiling._slot.cache_clear()
        for size in (1, 2):
            compiling.call(compiling.Kernel(abs, ()), jax.devices()[0], np.ones(size, np.float32))
        assert (compiling._slot.cache_info().currsize == 2) == kept
