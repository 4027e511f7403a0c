"""Parsing a study without computing it."""

from functools import partial

from jaxmc.study import building, files
from jaxmc.tasks import TASKS

KEYS = building.top_level_keys(TASKS)
build_study = partial(building.build_study, tasks=TASKS)
open_study = partial(files.open_study, tasks=TASKS)
