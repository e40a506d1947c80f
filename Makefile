PYTHON ?= python3
VENV ?= .venv
READY := $(VENV)/.installed

.PHONY: demo test lint docs

demo: $(READY)
	$(VENV)/bin/bayesmort demo --out out/demo

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(VENV)/bin/python -m pytest -n 2 --dist worksteal -m 'not exhaustive' $(PYTEST_FLAGS)

lint: $(READY)
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/lint-imports
	$(VENV)/bin/mypy

docs: $(READY)-docs
	rm -rf out/site
	$(VENV)/bin/python -m sphinx --quiet --fail-on-warning --keep-going --conf-dir docs . out/site/html
	@echo "Open out/site/html/index.html"

$(VENV)/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "bayesmort needs Python 3.11 or newer: run make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv --clear $(VENV) || { rm -rf $(VENV)/bin; exit 1; }

$(READY): pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip --version >/dev/null 2>&1 || $(VENV)/bin/python -m ensurepip
	$(VENV)/bin/python -m pip install --quiet --editable '.[dev]'
	touch $@

$(READY)-docs: $(READY)
	$(VENV)/bin/python -m pip install --quiet --editable '.[docs]'
	touch $@
