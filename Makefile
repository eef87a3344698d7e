PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# An editable install compiles the engine, so it is made again when that changes.
SOURCES := setup.cfg setup.py $(wildcard jdnlp/solvers/engine/kernel/*.py)

.PHONY: demo test lint bench

demo: $(VENV)/.with-core
	$(BIN)/jdnlp example haverly

# The tests start many processes, and without cached bytecode each would compile the package anew.
test: $(VENV)/.with-test
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.with-test
	$(BIN)/python -m benchmarks.report --pair --repeats 3 --cluster $(if $(DATA),--data $(DATA))

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# A stamp for each set of extras, so that the demo does not wait for the tools of the tests.
$(VENV)/.with-core: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.with-test: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $(VENV)/.with-core $@

$(VENV)/.with-dev: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $(VENV)/.with-core $(VENV)/.with-test $@
