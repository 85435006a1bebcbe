PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

scripts = $(filter-out __init__ $(2),$(basename $(notdir $(wildcard $(1)/*.py))))
BENCHMARKS ?= $(call scripts,benchmarks,common)
STUDIES ?= $(call scripts,validation,integrate_and_fire)

# Runs every script, and fails at the end if any missed its target.
run_all = status=0; for name in $(2); do echo "== $$name"; $(BIN)/python -m $(1).$$name || status=1; done; exit $$status

.PHONY: demo test lint bench validate clean

demo: $(VENV)/installed-core
	$(BIN)/python examples/quickstart.py

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

bench: $(VENV)/installed-bench
	@$(call run_all,benchmarks,$(BENCHMARKS))

validate: $(VENV)/installed-bench
	@$(call run_all,validation,$(STUDIES))

clean:
	rm -rf $(VENV) build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache

# An old pip takes many minutes to find versions of the S3 packages that suit each other.
$(BIN)/python:
	$(PYTHON) -m venv --upgrade-deps $(VENV)

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	touch $@
