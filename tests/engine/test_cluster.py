"""Every source of rows works with every task on a cluster."""

import numpy as np
import pandas as pd
import paper
import pytest
from traces import carried

import jaxmc
from jaxmc.engine import plan

pytestmark = pytest.mark.slow
FAR = np.linspace(1e-6, 2e-6, 6)
TIME = np.linspace(1e-4, 0.02, 40)
TRACE = pd.DataFrame({"time": TIME, "signal": carried(TIME, 1.5e-6, 1e-3, 5e-10)})
SOURCES = {
    "grid": {"grid": {"distance": FAR}},
    "paired": {"paired": {"distance": FAR, "decay_rate": range(6)}},
    "sample": {"sample": {"points": 8, "ranges": {"distance": {"from": 1e-6, "to": 2e-6}}}},
    "cases": {"cases": pd.DataFrame({"distance": FAR, "note": list("abcdef")})},
    "derived": {"cases": pd.DataFrame({"gap": FAR}), "derived": {"distance": "gap"}},
}
TASKS = {
    "evaluate": {},
    "exact": {"fixed": {"statistics": "binomial"}},
    "capacity": {"task": "capacity"},
    "response": {"task": "response"},
    "gradients": {"gradients": {"of": "rate", "wrt": ["flow"]}},
    "optimize": {"optimize": {"maximize": "rate", "free": {"slot_duration": ["1 ms", "20 ms"]}}},
    "counts": {"simulate": {"trials": 200}},
    "particles": {"simulate": {"trials": 20, "level": "particles"}},
    "fit": {"fit": {"data": TRACE, "free": ["flow", "diff_molecule"]}},
}


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.filterwarnings("ignore::jaxmc.InputWarning")
@pytest.mark.parametrize("task", TASKS)
def test_each_source_of_rows(task, client, monkeypatch, tmp_path):
    monkeypatch.setattr(plan.Plan, "block_rows", lambda *_, **__: 4)
    fixed = {"channel": "anchored", "topology": "direct"} | TASKS[task].get("fixed", {})
    for name, source in SOURCES.items():
        study = source | TASKS[task] | {"fixed": fixed}
        found = jaxmc.load(paper.run(study, tmp_path / name, scheduler=client))
        pd.testing.assert_frame_equal(found, paper.sweep(**study), rtol=1e-9, atol=0)


@pytest.mark.filterwarnings("ignore::jaxmc.InputWarning")
def test_networks_resume_on_a_cluster(client, monkeypatch, tmp_path):
    monkeypatch.setattr(plan.Plan, "block_rows", lambda *_, **__: 2)
    cases = pd.DataFrame({"topology": ["direct", "fusion", "amplify"] * 2, "distance": FAR})
    each = {"interferers": 2, "interferer_distance": {"each": [3e-6, 4e-6]}}
    for name, rows, fixed in (
        ("plain", cases, {}),
        ("beside others", cases[cases.topology != "amplify"], each),
    ):
        study = {"cases": rows, "fixed": {"channel": "anchored", "fusion": "sum", "slots": 3} | fixed}
        out = paper.run(study, tmp_path / name, scheduler=client)
        max(out.glob("part-*")).unlink()
        found = jaxmc.load(paper.run(study, out, scheduler=client))
        pd.testing.assert_frame_equal(found, paper.sweep(**study), rtol=1e-9, atol=0)
