PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint captures

$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.dev-installed: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[dev]"
	touch $@

# The window if one can open; otherwise it says why, and the terminal run follows.
demo: $(VENV)/.installed
	@$(BIN)/eotd-gui --demo || { echo "Running in the terminal instead."; $(BIN)/eotd-tx demo; }

# The tests start many processes, and each would compile the source anew where Python is told to keep no bytecode.
test: $(VENV)/.dev-installed
	$(BIN)/python -m compileall -q receiver transmitter_sim gui
	$(BIN)/python -m pytest -n logical --maxprocesses 8 --dist worksteal

lint: $(VENV)/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

captures: $(VENV)/.installed
	$(BIN)/eotd-tx run paper --duration 8 --burst 0.01 --format ci8 --force --to captures/paper.sigmf-meta
	$(BIN)/eotd-tx run cheap_radio --duration 12 --burst 0.01 --format ci8 --force --to captures/cheap_radio.sigmf-meta \
		--set radio.sample_rate_hz=5M --set channel.blocked_share=0.2
	$(BIN)/eotd-tx run umts --duration 3 --burst 0.06 --format ci8 --force --to captures/umts.sigmf-meta \
		--set radio.sample_rate_hz=5M
	$(BIN)/eotd-tx run lte_rtl --duration 4 --burst 0.08 --format cu8 --force --to captures/lte_rtl.sigmf-meta
