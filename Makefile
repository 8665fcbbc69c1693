PYTHON ?= python3
BIN := .venv/bin
PLUGINS := plugins/openflow plugins/webhook

.PHONY: demo test lint lab

demo: .venv/installed
	@exec $(BIN)/sfcd demo

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 $(PYTEST_FLAGS)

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
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml $(PLUGINS:=/pyproject.toml) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[all,dev]' $(PLUGINS:%=--editable %)
	@touch $@ .venv/installed
