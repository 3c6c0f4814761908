# `make pretrain ARGS="method=ase seed=1"` passes keys on to the command.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: pretrain test pytest lint site install libraries

pretrain: install
	$(BIN)/dsd-recipe pretrain $(ARGS)

test: lint site pytest

pytest: install
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

site: install
	$(BIN)/mkdocs build

install: $(VENV)/installed

# What the web export's tests need. They skip without it.
libraries: install
	npm install --prefix build --no-save --no-package-lock --ignore-scripts --no-audit --no-fund typescript@5.9.3 \
		$$($(BIN)/python -c 'from dsd.exporting.web.libraries import PACKAGES; print(PACKAGES)')

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dsd needs Python 3.11 or newer: name one with make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet $(PIP_FLAGS) torch==2.13.0
ifdef WITH_UV
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(VENV) --editable ".[all,dev]"
else
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable ".[all,dev]"
endif
	touch $@
