"""What is done to a link. Each task is a folder: its `Task` in `task`, and its JAX in `compute`."""

from ..study.task import Task
from .capacity.task import Capacity
from .evaluate.task import Evaluate
from .fit.task import Fit
from .optimize.task import Optimize
from .response.task import Response
from .simulate.task import Simulate

# The first is the default.
TASKS: dict[str, type[Task]] = {
    task.name: task for task in (Evaluate, Capacity, Optimize, Simulate, Response, Fit)
}
