PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
NEWEST ?= .venv-newest
PYTHONS ?= $(foreach minor,19 18 17 16 15 14 13 12 11,$(shell command -v python3.$(minor))) $(PYTHON)
PARALLEL ?= -n 2 --dist loadfile

scripts = $(filter-out __init__ $(2),$(basename $(notdir $(wildcard $(1)/*.py))))
BENCHMARKS ?= $(call scripts,benchmarks,common)
STUDIES ?= $(call scripts,validation,circuits integrate_and_fire realistic_recordings realistic_usual)

# Runs every script, and fails at the end if any missed its target.
run_all = status=0; for name in $(2); do echo "== $$name"; $(BIN)/python -m $(1).$$name || status=1; done; exit $$status

.PHONY: demo test test-lowest test-newest lint docs bench validate cluster-check clean

demo: $(VENV)/installed-core
	$(BIN)/python examples/quickstart.py

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q $(PARALLEL)

# Only the package's own dependencies are held down: the tests' tools take any version that suits.
# An old library may use what a new one has deprecated, so such warnings do not fail this run.
test-lowest:
	$(PYTHON) -m venv --clear --upgrade-deps $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py >$(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable ".[suite]"
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -q -W default::DeprecationWarning $(PARALLEL)

# A fresh environment, of the newest Python on PATH for which every library installs.
test-newest:
	for python in $(PYTHONS); do \
		$$python -m venv --clear --upgrade-deps $(NEWEST) && \
		$(NEWEST)/bin/python -m pip install --quiet --prefer-binary --editable ".[suite]" && exit 0; \
	done; exit 1
	$(NEWEST)/bin/python --version
	OPENBLAS_NUM_THREADS=1 $(NEWEST)/bin/pytest -q $(PARALLEL)

docs: $(VENV)/installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs

bench: $(VENV)/installed-bench
	@$(call run_all,benchmarks,$(BENCHMARKS))

validate: $(VENV)/installed-bench
	@$(call run_all,validation,$(STUDIES))

# Needs root, and the programs that docs/cluster.md lists.
cluster-check: $(VENV)/installed-test
	$(BIN)/python -m validation.cluster

clean:
	rm -rf $(VENV) $(LOWEST) $(NEWEST) build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache

# An old pip takes many minutes to find versions of the S3 packages that suit each other.
$(BIN)/python:
	$(PYTHON) -m venv --upgrade-deps $(VENV)

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	touch $@
