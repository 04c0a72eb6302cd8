# `make lint VENV=path` and `make test VENV=path` use a virtual environment kept elsewhere.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := models data solve reports cli
# Without cached bytecode, each process that a test starts would compile the whole package again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -n 2 --dist worksteal

.PHONY: report test test-long lint

report: $(VENV)/.installed
	$(BIN)/fishopt solve sardinella-quota
	$(BIN)/fishopt reproduce

test: $(VENV)/.installed-tests
	$(PYTEST) -m 'not long'

test-long: $(VENV)/.installed-tests
	$(PYTEST) -m long

# mypy does not follow the package-dir mapping, so it gets a fishopt/ folder of links.
lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/fishopt
	for name in $(PACKAGES); do ln -sfn ../../../$$name build/typing/fishopt/$$name; done
	MYPYPATH=build/typing $(BIN)/mypy --strict -p fishopt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fishopt needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.installed
