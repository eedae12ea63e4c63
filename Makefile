# make demo: the closed loop on the simulated bench.
# make quick: the checks and the fast tests, for everyday work.
# make test: every check and test.
# make docs: the manual as a site in build/site.
# make reference: regenerate docs/reference from the code.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
TYPE_CHECKS := mypy-linux mypy-darwin mypy-win32
# The tests start hundreds of processes. Without cached bytecode, each would compile numpy and the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: $(TYPE_CHECKS) demo quick test lint docs reference system-packages

demo: .venv/installed
	$(BIN)/ratestbed run

quick: lint
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

# Many slow tests wait in real time, so two cores have room for three workers.
test:
	$(MAKE) --no-print-directory -j 2 system-packages .venv/installed-dev
	$(MAKE) --no-print-directory lint
	$(BIN)/pytest -n 3 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) --no-print-directory -j 3 $(TYPE_CHECKS)
	$(BIN)/lint-imports

# Each system has a cache of its own, or every check would start from nothing.
$(TYPE_CHECKS): mypy-%:
	$(BIN)/mypy --platform $* --cache-dir .mypy_cache/$*

docs: .venv/installed-dev
	$(BIN)/mkdocs build
	@echo "Open build/site/index.html"

reference: .venv/installed-dev
	$(BIN)/python -m docs.tools

system-packages:
	@sh .ci/system-packages

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name it: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	@touch $@ .venv/installed
