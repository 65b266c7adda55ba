PYTHON ?= python3
PEER_PYTHON ?= python3.12
VENV := .venv
BIN := $(VENV)/bin
PEERS := .venv-peers

.PHONY: close test lint docs bench costs

close: $(VENV)/installed company/close.yaml
	$(BIN)/thiele close company/close.yaml --out company/results

test: $(VENV)/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# The checkers cannot follow the mapping of top-level folders into one package, so they get a copy of it.
lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/checked && mkdir -p build/checked
	cp -Rp thiele build/checked/ && cp -Rp data flows tasks valuation build/checked/thiele/
	cd build/checked && "$(abspath $(BIN))/mypy" --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache thiele
	cd build/checked && "$(abspath $(BIN))/lint-imports" --no-cache ../../pyproject.toml

docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build

bench: $(VENV)/installed-test $(PEERS)/installed
	$(BIN)/python benchmarks/run.py $(PEERS)/bin/python

costs: $(VENV)/installed-test $(PEERS)/installed
	$(BIN)/python benchmarks/options.py
	$(BIN)/python benchmarks/guarantee.py $(PEERS)/bin/python
	$(BIN)/python benchmarks/capital.py
	$(BIN)/python benchmarks/gradients.py
	$(BIN)/python benchmarks/with_profit.py
	$(BIN)/python benchmarks/cluster.py

company/close.yaml: | $(VENV)/installed
	$(BIN)/thiele init company

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv --upgrade-deps $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

$(PEERS)/installed: benchmarks/requirements.txt
	$(PEER_PYTHON) -m venv --clear $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --requirement $<
	touch $@
