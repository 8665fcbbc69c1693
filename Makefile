PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLUGINS := plugins/agent plugins/openflow plugins/webhook
QUICK_TESTS := tests/daemon/test_serving.py tests/daemon/mqtt/test_certificates.py \
	tests/daemon/mqtt/test_other_brokers.py
CORE_TESTS := tests/engine tests/model tests/policies tests/rules tests/upkeep \
	--ignore tests/rules/test_outside.py
# The longest random runs. `make test-core` has shorter ones of each kind but the last.
LONG_RUNS := test_large_networks[60] test_large_networks[210] test_small_networks[40] \
	test_small_networks[60] changes_nothing[hca] changes_nothing[last_that_works] failure_anywhere

# Modules are compiled when first imported, and kept: most of what is installed never is.
INSTALL := $(BIN)/pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-core test-quick lint lab

demo: $(VENV)/installed
	@exec $(BIN)/sfcd demo

# Many tests wait for servers, so three workers are quicker than two even on two cores.
test: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 3 --dist worksteal $(PYTEST_FLAGS)

# The engine and all below it. These tests start no server.
test-core: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(CORE_TESTS) \
		-k '$(LONG_RUNS:%=not % and) test' $(PYTEST_FLAGS)

# The tests that depend most on Python's version: those of asyncio's timing and of TLS.
test-quick: $(VENV)/installed-quick
	$(BIN)/pytest --numprocesses 2 $(QUICK_TESTS) $(PYTEST_FLAGS)

lab: $(VENV)/installed-dev
	@exec $(BIN)/sfcd-lab

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"sfcd needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12 demo")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

$(VENV)/installed-quick: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable . hypothesis playwright pytest pytest-timeout pytest-xdist trustme
	@touch $@

$(VENV)/installed-dev: pyproject.toml $(PLUGINS:=/pyproject.toml) | $(BIN)/pip
	$(INSTALL) --editable '.[all,dev]' $(PLUGINS:%=--editable %)
	@touch $@ $(VENV)/installed
