PYTHON ?= python3
FAULTS ?= 1000
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c deploy/constraints.txt

.PHONY: demo test faults lint bench

demo: $(VENV)/.has-base
	$(BIN)/lifecycle demo

test: $(VENV)/.has-test tests/support/npm/node_modules/.installed
	@$(BIN)/python -m compileall -q lifecycle projections handlers # tests start many processes
	$(BIN)/python -m pytest -n 3 --dist worksteal $(PYTEST_ARGS)

faults: $(VENV)/.has-test
	FAULTS=$(FAULTS) $(BIN)/python -m pytest -n 2 --dist worksteal $(PYTEST_ARGS) \
		tests/faults tests/handlers/maintenance/test_deploy.py \
		tests/handlers/maintenance/test_reconcile.py

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench
	$(BIN)/python -m tests.bench $(BENCH_ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-base: pyproject.toml deploy/constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/.has-%: pyproject.toml deploy/constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	@touch $@

# Without npm, the tests that need these packages are skipped.
tests/support/npm/node_modules/.installed: tests/support/npm/package.json
	@if command -v npm >/dev/null; then cd tests/support/npm && \
		npm install --silent --no-package-lock --no-audit --no-fund --ignore-scripts && \
		touch node_modules/.installed; fi
