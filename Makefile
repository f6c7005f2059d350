VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
OLDEST := build/oldest
WHEEL := build/wheel
# Small matrices: BLAS threads would only compete with the chains.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test test-oldest lint bench docs case-studies

demo: $(READY)
	$(BIN)/bayesmort fit mixture example:denmark --flexible --sex male --years 2010 --seed 1 --out demo --overwrite

# Where Python may not write bytecode, each subprocess would compile the package again.
test: $(READY)
	$(BIN)/python -m compileall -q bayesmort
	$(BIN)/pytest -n 2 --dist worksteal --durations 15 --ignore tests/manual

test-oldest: $(OLDEST)/.ready
	$(OLDEST)/bin/pytest -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(READY)
	$(BIN)/python benchmarks/speed.py

# Sphinx gives each job a run of pages. With only two jobs, one core is idle for the last run.
docs: $(WHEEL)/.ready
	PYTHONPATH="$(CURDIR)/$(WHEEL)" PATH="$(CURDIR)/$(BIN):$$PATH" \
		$(BIN)/sphinx-build --quiet --fail-on-warning --jobs 4 --doctree-dir build/docs/doctrees docs build/docs/site
	PYTHONPATH="$(CURDIR)/$(WHEEL)" $(BIN)/pytest -n 2 --dist worksteal --quiet tests/manual
	rm -rf site && cp -R build/docs/site site

case-studies: $(READY)
	$(BIN)/python case_studies/run_all.py

$(READY): pyproject.toml
	sh scripts/make-venv.sh $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

# The manual runs on the package as users get it. A new wheel outdates all kept outputs.
$(WHEEL)/.ready: $(READY) $(shell find bayesmort -type f ! -name '*.pyc')
	rm -rf $(WHEEL) build/docs
	$(BIN)/python -m pip install --quiet --no-deps --target $(WHEEL) .
	touch $@

$(OLDEST)/.ready: pyproject.toml
	sh scripts/make-venv.sh $(OLDEST)
	$(OLDEST)/bin/python scripts/oldest_versions.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/constraints.txt --editable '.[test]'
	touch $@
