"""From a recording to its channel, its bits, and the slot that would have been fastest."""

import numpy as np
import pandas as pd

import jaxmc

# A recording, of which nothing was measured: its clock is 0.3% off, and its baseline drifts.
tube = {"channel": "anchored", "distance": "50 cm"}
known = "11010001101110010100111100001001"
message = "".join(f"{byte:08b}" for byte in b"molecules talk")
time = np.arange(0, 1000, 0.25)
pulse = jaxmc.sweep(
    task="response", keep="density", fixed=tube | {"flow": 0.04, "diff_molecule": 8e-4}, grid={"time": time}
)
releases = 40 + 6 * 1.003 * np.flatnonzero([int(bit) for bit in known + message])
train = sum(np.interp(time - release, time, pulse.density) for release in releases)
noise = np.random.default_rng(0).normal(0, 0.06, len(time))
recording = pd.DataFrame({"time (s)": time, "Sensor (V)": 0.4 + 0.1 * np.sin(time / 200) + 8 * train + noise})

# Its channel and its bits.
found = jaxmc.sweep(
    fixed=tube | {"slot_duration": "6 s"},
    fit={
        "data": recording,
        "measures": "density",
        "free": ["flow", "diff_molecule", "gain", "baseline"],
        "symbols": known,
        "decode": len(message),
    },
)
print(int(found.decoded[0], 2).to_bytes(len(message) // 8))
jaxmc.plot(found, file="recording_to_bits.png")

# The fastest slot, for a receiver that integrates the sensor over each slot, in volt-seconds.
best = jaxmc.sweep(
    cases=found.drop(columns=["slot_duration", "slot_duration_se"]),
    fixed={"statistics": "additive"},
    derived={"molecules": "gain", "noise_var": "rms**2 * 0.25 * slot_duration"},
    optimize={
        "minimize": "slot_duration",
        "free": {"slot_duration": ["0.5 s", "20 s"], "receiver_delay": [0, "20 s"]},
        "subject_to": {"p_error": {"max": 1e-4}},
    },
)
print(best[["slot_duration_opt", "receiver_delay_opt"]])
