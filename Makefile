PYTHON ?= python3
BIN := .venv/bin
PLUGINS := plugins/agent plugins/openflow plugins/webhook

# Modules are compiled when first imported, and kept: most of what is installed never is.
INSTALL := $(BIN)/pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint lab

demo: .venv/installed
	@exec $(BIN)/sfcd demo

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(PYTEST_FLAGS)

lab: .venv/installed-dev
	@exec $(BIN)/sfcd-lab

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"sfcd needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12 demo")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml $(PLUGINS:=/pyproject.toml) | $(BIN)/pip
	$(INSTALL) --editable '.[all,dev]' $(PLUGINS:%=--editable %)
	@touch $@ .venv/installed
