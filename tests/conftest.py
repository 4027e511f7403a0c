import gc
import os
import subprocess
import sys
import tempfile
from functools import partial
from importlib.metadata import version

import pytest
from hypothesis import HealthCheck, settings

# Compiling is most of the suite's time, so its processes share a cache that lasts for one run.
if "JAXMC_TEST_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="jaxmc-tests-")
    os.environ["JAXMC_TEST_CACHE"] = _cache.name
os.environ["JAXMC_CACHE"] = os.environ["JAXMC_TEST_CACHE"]

# Lighter optimisation saves a third of the time. XLA aborts on a flag that it does not know, so other
# versions compile as they do for users. So does this one, if XLA_FLAGS gives a level.
_flags = os.environ.get("XLA_FLAGS", "")
if version("jaxlib").startswith("0.10.") and "optimization_level" not in _flags:
    os.environ["XLA_FLAGS"] = (
        "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1 "
        "--xla_llvm_disable_expensive_passes=true --xla_cpu_parallel_codegen_split_count=1 "
        "--xla_disable_hlo_passes=cpu-parallel-task-assigner,while-loop-invariant-code-motion,"
        f"while-loop-constant-sinking {_flags}"
    )

# The tests are of the CPU, and `jaxmc check` is for a GPU. If JAX_PLATFORMS asks for one all the same, no
# worker may reserve it.
os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

# Each worker has a core. A second thread of BLAS would spin while it waits for one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Tracing makes millions of objects, and Python's default would collect them far too often.
gc.set_threshold(200_000, 30)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def room_for_more_code():
    """The engine lets go of its own kernels in time, but JAX keeps those of a `Link`."""
    from jaxmc.machine import is_short_of_mappings

    if is_short_of_mappings():
        import jax

        from jaxmc.engine import compiling

        compiling._slot.cache_clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture
def solvers(monkeypatch):
    """For each of a study's kernel calls, whether it was a transform's."""
    from jaxmc.engine import compiling

    used, call = [], compiling.call

    def noted(kernel, *arguments):
        if kernel.function.__name__ == "task_kernel":
            used.append(kernel.static[1].attempt > 0)
        return call(kernel, *arguments)

    monkeypatch.setattr(compiling, "call", noted)
    return used


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `jaxmc ...` in this process, in an empty folder: (status, stdout, stderr)."""
    import warnings

    from jaxmc import cli

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxmc", *map(str, arguments)])
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            status = cli.exit_status()
        return (status, *capsys.readouterr())

    return run


@pytest.fixture
def run_paper(command):
    """Runs `jaxmc run ...` on the paper's link."""
    return partial(command, "run", "--preset", "paper")


@pytest.fixture
def python(tmp_path):
    """Runs a script in a new process, and returns what it printed."""

    def run(script, **environment):
        done = subprocess.run(
            [sys.executable, "-c", script],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=400,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def as_an_accelerator(monkeypatch):
    """Called with a size of memory, it has the CPU take an accelerator's layouts from then on."""
    import jax

    from jaxmc.engine import compiling

    def switch(memory):
        monkeypatch.setenv("JAXMC_CACHE", "off")
        monkeypatch.setenv("JAXMC_DEVICE_MEMORY", memory)
        monkeypatch.setattr("jax.default_backend", lambda: "gpu")
        compiling._slot.cache_clear()
        jax.clear_caches()

    yield switch
    compiling._slot.cache_clear()
    jax.clear_caches()
