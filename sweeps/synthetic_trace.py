"""Writes synthetic_trace.csv: what a sensor at the end of a tube might record. Nothing in it was measured."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxmc

response = jaxmc.sweep(
    task="response",
    keep="density",
    fixed={"channel": "anchored", "distance": "50 cm"},
    paired={"flow": ["1.5 cm/s", "2 cm/s", "3 cm/s"], "diff_molecule": [1.2e-4, 1.6e-4, 2.5e-4]},
    grid={"time": {"from": 0, "to": 70, "step": 0.5}},
)
noise = np.random.default_rng(0).normal(0, 0.03, len(response))
trace = {
    "pump": np.repeat(["low", "medium", "high"], len(response) // 3),
    "distance (cm)": 50,
    "time (s)": response.time,
    "Sensor (V)": (0.4 + 20 * response.density + noise).round(3),
}
pd.DataFrame(trace).to_csv(Path(__file__).with_suffix(".csv"), index=False)
