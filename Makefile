PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench notebooks reproduce

demo: .venv/.installed
	$(BIN)/iwjax fit repair --method mmle --ci boot-t

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

notebooks: .venv/.installed-dev
	$(BIN)/jupyter-execute notebooks/*.ipynb

reproduce: .venv/.installed-dev
	out=$$(mktemp -d) && trap 'rm -rf "$$out"' EXIT && $(BIN)/iwjax reproduce --out "$$out"

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-bench
	$(BIN)/python -m bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
