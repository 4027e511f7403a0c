"""Reading and parsing a study without computing it."""

import tomllib
from functools import partial
from pathlib import Path

from jaxmc.study import building, files
from jaxmc.tasks import TASKS

KEYS = building.top_level_keys(TASKS)
build_study = partial(building.build_study, tasks=TASKS)
open_study = partial(files.open_study, tasks=TASKS)


def study_in(name):
    """One of the researchers' studies, as `sweep` takes it."""
    return tomllib.loads((Path(__file__).parent / "data/studies" / f"{name}.toml").read_text())
