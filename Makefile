PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint properties bench bench-check

# Plan a synthetic fleet into demo/, and a day from its sample files into demo/day/. Verify both.
demo: .venv/.installed
	$(BIN)/fastdsm demo --out demo --overwrite
	$(BIN)/fastdsm verify demo
	$(BIN)/fastdsm plan --history demo/samples/history.csv --solar demo/samples/solar.csv \
		--batteries demo/samples/batteries.csv --generators demo/samples/generators.csv \
		--flexible-loads demo/samples/flexible_loads.csv --limits demo/samples/limits.csv \
		--market demo/samples/market.csv --out demo/day --overwrite
	$(BIN)/fastdsm verify demo/day

test: .venv/.installed-dev
	$(BIN)/pytest

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The Hypothesis properties of the paper and the solvers, with a hundred times the examples.
properties: .venv/.installed-dev
	FASTDSM_EXAMPLES_FACTOR=100 $(BIN)/pytest -m hypothesis tests/paper tests/solvers

# Saves the run in .benchmarks/. COMPARE=0001 sets it beside that one; ONLY=rivals picks by name.
bench: .venv/.installed-bench
	$(BIN)/pytest benches --benchmark-autosave --benchmark-columns=min,median,rounds \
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
