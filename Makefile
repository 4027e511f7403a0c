# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
PYTEST_ARGS ?= -m "not slow"
BIN = $(VENV)/bin

# Compiling allocates so much that mimalloc saves a quarter of its time.
MIMALLOC = $(firstword $(wildcard /usr/lib/*/libmimalloc.so.2 /usr/lib64/libmimalloc.so.2))
ALLOCATOR ?= $(if $(MIMALLOC),LD_PRELOAD=$(MIMALLOC))

.PHONY: run test test-slow lint figures bench gpu-audit

run: $(VENV)/.with-nothing
	$(BIN)/jaxmc run sweeps/fig3_capacity.toml

test: $(VENV)/.with-test
	$(ALLOCATOR) $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(PYTEST_ARGS)

test-slow:
	$(MAKE) test PYTEST_ARGS='-m slow'

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: $(VENV)/.with-nothing
	set -e; for study in sweeps/*.toml; do \
		$(BIN)/jaxmc run $$study -o results/$$(basename $$study .toml).csv --overwrite; \
	done
	set -e; cd results; for script in ../sweeps/*.py; do $(abspath $(BIN))/python $$script; done

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks

# XLA's compiler for CUDA goes in a folder of its own, so that nothing else finds a plugin with no GPU.
gpu-audit: $(VENV)/.with-nothing $(VENV)/cuda/.installed
	$(ALLOCATOR) PYTHONPATH=$(VENV)/cuda JAX_PLATFORMS=cpu $(BIN)/python -m benchmarks.gpu_audit $(AUDIT_ARGS)

$(VENV)/cuda/.installed: $(VENV)/.with-nothing
	version=$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)'); \
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target $(VENV)/cuda \
		jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12
	touch $@

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter nothing,$*),,[$*])"
	touch $@
