"""The examples of docs/contributing.md, on a copy of the package: each is one file and its line in a list."""

import re
import shutil

import pytest
from scipy_model import ROOT

SCRIPT = """
import numpy as np, jaxmc
from functools import partial
from scipy import stats
sweep = partial(jaxmc.sweep, preset="paper")
details = jaxmc.slot_details(jaxmc.Link(preset="paper", detector="midway"))
errors = sweep(grid={"detector": ["per_slot", "midway"]}).p_error
print(abs(2 * details.threshold - details.mean0 - details.mean1).max() < 1e-4)
print(errors[0] < errors[1] < 2 * errors[0])

nodes = dict.fromkeys(["diff_source", "diff_destination"], 1e-11)
echo = sweep(fixed=nodes | {"topology": "round_trip"}, simulate={"trials": 20_000}).iloc[0]
chain = sweep(fixed=nodes | {"topology": "chain", "distance": 2e-6, "diff_relay": 1e-11}).iloc[0]
print(abs(echo.rate / chain.rate - 1) < 1e-12, abs(echo.sim_p_error - chain.p_error) < 0.01)

link = {"topology": "direct", "statistics": "mean_isi", "channel": {"taps": [0.3, 0.1]}, "average": "last"}
grid = {"detector": ["per_slot", "fixed", "known"]}
plain, fixed, known = sweep(fixed=link, grid=grid).p_error
counts = np.linspace(10, 40, 300_001)
law = lambda mean: stats.norm(mean, mean**0.5)
best = lambda m: (law(m).sf(counts) + law(m + 18).cdf(counts)).min() / 2
print(*np.isclose([plain, fixed, known], [best(13), best(13), (best(10) + best(16)) / 2], 1e-8, 0))
"""


@pytest.mark.slow
def test_a_detector_a_topology_and_a_count_model_are_each_one_file_and_one_line(python, tmp_path):
    page = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    package = shutil.copytree(ROOT / "jaxmc", tmp_path / "jaxmc")
    examples = re.findall(r"(?s)Write `(\S+\.py)`:.*?```python\n(.*?)```.*?```text\n(.*?)```", page)
    assert len(examples) == 3
    for name, code, line in examples:
        (package / name).write_text(code)
        registry = (package / name).with_name("__init__.py")
        registry.write_text(re.sub(r'(?m)(    "\w+\.\w+",\n)(?=\))', rf"\1{line}", registry.read_text()))
    assert python(SCRIPT).split() == ["True"] * 7
