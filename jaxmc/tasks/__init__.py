"""What is done to a link. Each task is the module of its name here, with a pure JAX function

    compute(link, task, extra) -> {column: values}

on a flat link. `task` holds the settings, from study/tasks.py. `extra` is what the engine prepared for
these rows: shared arrival sums, a simulation's keys, or None.
"""
