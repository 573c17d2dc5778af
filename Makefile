PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test types pytest install

run: install
	$(BIN)/clv run

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) --no-print-directory -j 2 types pytest

types: install
	$(BIN)/mypy

pytest: install
	$(BIN)/pytest -q -n 2 --dist loadgroup

install: .venv/installed

.venv/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "clv needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --no-compile --requirement requirements.txt
	@# As pip would, but on every core. A few packages hold files that are not meant to compile.
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests/' .venv || true
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@
