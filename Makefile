PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNEL := $(wildcard $(addprefix src/outprop/counting/,*.pyx */*.pxi */*.h ../model/stats/*.pyx))

.PHONY: demo test lint install lock

demo: install
	$(BIN)/outprop demo -o demo

test: install
	$(BIN)/pytest -n auto --dist worksteal -m 'not slow' $(PYTEST_ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check workflow examples
	$(BIN)/snakemake --lint --directory .test

install: $(VENV)/.project

$(VENV)/.requirements: requirements-dev.lock
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --requirement $<
	touch $@

$(VENV)/.project: $(VENV)/.requirements pyproject.toml setup.py $(KERNEL)
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	touch $@

# Needs uv.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra dev --extra slurm pyproject.toml --output-file requirements-dev.lock
