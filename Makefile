# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
PYTEST_ARGS ?= -m "not slow"
BIN = $(VENV)/bin

.PHONY: run test test-slow lint figures bench

run: $(VENV)/.with-nothing
	$(BIN)/jaxmc run sweeps/fig3_capacity.toml

test: $(VENV)/.with-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(PYTEST_ARGS)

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

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter nothing,$*),,[$*])"
	touch $@
