"""What Gaussian thresholds cost, where the counts are really Poisson."""

import jaxmc

link = {"channel": "sphere", "receiver_radius": "5 um", "diff_molecule": "79.4 um^2/s", "distance": "5 um"}
study = {
    "fixed": link | {"statistics": "poisson", "noise_mean": 1, "slots": 10, "average": "last"},
    "grid": {"slot_duration": [0.25, 2], "molecules": {"from": 30, "to": 700, "points": 60, "scale": "log"}},
}
best = jaxmc.sweep(**study)
papers = jaxmc.sweep(**study, assumed={"statistics": "gaussian"})
jaxmc.plot([best, papers], "molecules", "p_error", file="gaussian_thresholds.png")
