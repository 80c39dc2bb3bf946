PYTHON ?= python3
BIN := .venv/bin
# A thread watches each test's time limit, since a signal cannot stop compiled code.
ALL_CORES := --numprocesses=auto --maxprocesses=4 --dist=loadfile --timeout-method=thread

.PHONY: demo test lint docs pictures coverage bounds properties bench bench-check

# Plan a synthetic fleet into demo/, and a day from its sample files into demo/day/. Verify both.
demo: .venv/.installed
	$(BIN)/fastdsm demo --out demo --overwrite
	$(BIN)/fastdsm verify demo
	$(BIN)/fastdsm plan --history demo/samples/history.csv --solar demo/samples/solar.csv \
		--batteries demo/samples/batteries.csv --generators demo/samples/generators.csv \
		--flexible-loads demo/samples/flexible_loads.csv --limits demo/samples/limits.csv \
		--market demo/samples/market.csv --mean-price 0.1 --out demo/day --overwrite
	$(BIN)/fastdsm verify demo/day

# Compiling first keeps the test processes from each doing so.
test: .venv/.installed-dev
	$(BIN)/fastdsm compile
	$(BIN)/pytest $(ALL_CORES)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

# Build the manual into site/. A broken link or a faulty docstring is an error.
docs: .venv/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" mkdocs build --strict

# Draw the manual's pictures again. It needs Chromium for those of the report.
pictures: .venv/.installed-dev
	$(BIN)/python -m docs.tools.pictures

coverage: .venv/.installed-dev
	$(BIN)/fastdsm compile
	$(BIN)/coverage erase
	$(BIN)/coverage run -m pytest $(ALL_CORES)
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report

# The kernels' tests with every index checked. Numba's cache cannot tell such code from the usual.
bounds: .venv/.installed-dev
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(abspath .venv/bounds-cache) $(BIN)/pytest tests/kernels

# The Hypothesis properties, with a hundred times the examples.
properties: .venv/.installed-dev
	FASTDSM_EXAMPLES_FACTOR=100 $(BIN)/pytest -m hypothesis --timeout=0 $(ALL_CORES)

# Saves the run in .benchmarks/. COMPARE=0001 sets it beside that one; ONLY=rivals picks by name.
bench: .venv/.installed-bench
	$(BIN)/pytest benches --timeout=3600 --benchmark-autosave --benchmark-columns=min,median,rounds \
		$(if $(COMPARE),--benchmark-compare=$(COMPARE)) $(if $(ONLY),-k "$(ONLY)")

# The benchmarks untimed at small sizes, and the gate on passes and active-set iterations.
bench-check: .venv/.installed-bench
	$(BIN)/pytest benches --benchmark-disable

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
