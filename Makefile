# On Windows, make needs a POSIX shell, such as Git's. The README has the commands that need no make.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif
PACKAGES := --quiet --no-deps --requirement requirements.txt --editable .

.PHONY: run test test-slow types pytest docs install

run: install
	$(BIN)/clv run

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) --no-print-directory -j 2 types pytest

types: install
	$(BIN)/mypy

pytest: install
	$(BIN)/pytest -q -n 2 --dist loadgroup -m "not slow"

test-slow: install
	$(BIN)/pytest -q -n 2 --dist loadgroup -m slow

docs: install
	$(BIN)/python -m pip install --quiet --constraint requirements.txt --editable ".[docs]"
	$(BIN)/python docs/generate.py
	$(BIN)/sphinx-build --quiet --fail-on-warning docs site

install: .venv/installed

.venv/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "clv needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@# uv is many times quicker, but doesn't know a mirror that is set in pip's configuration.
	$(BIN)/python -m pip install --quiet --no-compile uv && $(BIN)/uv pip install --python .venv $(PACKAGES) \
		|| $(BIN)/python -m pip install --no-compile $(PACKAGES)
	@# As pip would, but on every core. A few packages hold files that are not meant to compile.
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests/' .venv clv_models clv_pipeline || true
	touch $@
