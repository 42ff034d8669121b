PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test soak lint bench

demo: $(VENV)/.installed
	$(BIN)/sweep run vaccine-vs-spraying

test: $(VENV)/.with-test
	$(BIN)/pytest -q -n 2 --dist worksteal

soak: $(VENV)/.with-test
	$(BIN)/python -m tests.soak

lint: $(VENV)/.with-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# numbalsoda builds only where there is a Fortran compiler; the suite does without it elsewhere.
bench: $(VENV)/.with-bench
	-$(BIN)/pip install -q numbalsoda
	$(BIN)/pytest benchmarks

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.with-%: $(VENV)/.installed
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
