# Each target sets up what it needs in .venv. ARGS goes to its command: make demo ARGS="--code k7 --snr-db 8"

PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint figures benchmark

demo: .venv/has-kalep
	$(BIN)/kalep demo $(ARGS)

test: .venv/has-tools
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow" $(ARGS)

test-slow: .venv/has-tools
	$(BIN)/pytest -m slow $(ARGS)

lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

figures: .venv/has-tools
	$(BIN)/python -m benchmarks.tutorial
	$(BIN)/python -m benchmarks.paper $(ARGS)

benchmark: .venv/has-tools
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "kalep needs Python 3.11 or newer, but $(PYTHON) is $$($(PYTHON) --version 2>/dev/null || echo missing or too old)."; \
		echo "Name another, as in: make $(or $(MAKECMDGOALS),demo) PYTHON=python3.12"; \
		exit 1; } >&2
	$(PYTHON) -m venv --clear .venv

.venv/has-kalep: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --editable .
	@touch $@

.venv/has-tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --editable ".[dev]"
	@touch .venv/has-kalep $@
