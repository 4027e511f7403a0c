"""Reading and parsing a study without computing it."""

import tomllib
from pathlib import Path

from paper import PRESET

from jaxmc.study import building, files
from jaxmc.tasks import TASKS

KEYS = building.top_level_keys(TASKS)
TEXTBOOK = {
    "channel": "sphere",
    "receiver_radius": 5e-6,
    "distance": 5e-6,
    "diff_molecule": 79.4e-12,
    "slot_duration": 0.4,
    "molecules": 1000,
}


def build_study(settings, **more):
    return building.build_study({"preset": PRESET} | settings, TASKS, **more)


def open_study(path, changes, assignments):
    return files.open_study(path, {"preset": PRESET} | changes, assignments, TASKS)


def study_in(name):
    """One of the researchers' studies, as `sweep` takes it."""
    return tomllib.loads((Path(__file__).parent / "data/studies" / f"{name}.toml").read_text())
