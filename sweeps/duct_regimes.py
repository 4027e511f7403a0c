"""A duct's response from dispersion to pure flow, beside the textbook formula for each end."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ndtr

import jaxmc

distance, length, radius, flow = 0.1, 0.005, 5e-4, 0.01
duct = {
    "channel": "duct",
    "distance": "10 cm",
    "receiver_length": "5 mm",
    "duct_radius": radius,
    "flow": flow,
}
time = np.linspace(2, 20, 600)
pure_flow = np.clip((2 * flow * time - distance) / length, 0, 1) * length / (2 * flow * time)

figure, panels = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
for panel, alpha in zip(panels, (5, 0.1, 0.001), strict=True):
    diffusion = alpha * flow * radius**2 / distance
    found = jaxmc.sweep(task="response", fixed=duct | {"diff_molecule": diffusion}, grid={"time": time})
    spread = np.sqrt(2 * time * diffusion * (1 + (flow * radius / diffusion) ** 2 / 48))
    dispersion = ndtr((distance + length - flow * time) / spread) - ndtr((distance - flow * time) / spread)
    jaxmc.plot(found, "time", "response", yscale="linear", title=f"α = {alpha}", ax=panel)
    panel.set_ylabel("Observation probability" if panel is panels[0] else "")
    panel.plot(time, dispersion, "--", color="C1")
    panel.plot(time, pure_flow, ":", color="black")
    panel.set_ylim(0, 1.2 * max(found.response.max(), pure_flow.max()))
panels[-1].legend(panels[-1].lines, ["Duct", "Dispersion", "Pure flow"], frameon=False)
figure.savefig("duct_regimes.png", dpi=150)
