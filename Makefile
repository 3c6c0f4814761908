# `make pretrain ARGS="method=ase seed=1"` passes keys on to the command.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := pytest -q --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: pretrain test quick pytest lowest lint site install libraries gpu-check wheels

pretrain: install
	$(BIN)/dsd-recipe pretrain $(ARGS)

test: lint site pytest

pytest: install
	$(BIN)/$(PYTEST) $(ARGS)

# The library's own tests, in about a minute.
quick: install
	$(BIN)/$(PYTEST) -m "not slow" $(ARGS)

# The tests, with the oldest release of each dependency that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear build/lowest
	build/lowest/bin/pip install --quiet torch==2.13.0 uv
	build/lowest/bin/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable ".[gym,onnx,warp,words]"
	build/lowest/bin/pip freeze --exclude-editable > build/lowest/versions.txt
	build/lowest/bin/uv pip install --quiet --python build/lowest --constraint build/lowest/versions.txt --editable ".[dev]"
	build/lowest/bin/$(PYTEST) $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

site: install
	$(BIN)/mkdocs build

install: $(VENV)/installed

# On a machine with an NVIDIA GPU. With WHEELS=FOLDER it installs from there, and needs no network.
ifdef WHEELS
gpu-check:
	$(PYTHON) -m venv --clear build/gpu
	build/gpu/bin/pip install --quiet --no-index --no-compile --find-links "$(WHEELS)" "dsd[warp]"
	build/gpu/bin/dsd-benchmark gpu $(ARGS)
else
gpu-check: install
	$(BIN)/dsd-benchmark gpu $(ARGS)
endif

# That folder, for machines with this one's system and Python. It gets a copy of this file, so it needs no clone.
wheels:
	$(PYTHON) -m pip wheel --quiet --wheel-dir build/wheels torch==2.13.0 ".[warp]"
	cp Makefile build/wheels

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
