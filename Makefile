PYTHON ?= python3
BIN := .venv/bin
INSTALL ?= $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-slow test-all test-versions test-versions-quick lint benchmarks

demo: .venv/installed
	@$(BIN)/pdwatch demo

# Container images often forbid byte code, and each command that a test starts would then compile pandas again.
unexport PYTHONDONTWRITEBYTECODE

# The test processes fill the cores, and glibc should keep their freed memory instead of faulting it in again.
# With worksteal each takes one long stretch of the tests, so that few fixtures are built twice, and none ends early.
PYTEST := OPENBLAS_NUM_THREADS=1 MALLOC_MMAP_THRESHOLD_=1000000000 MALLOC_TRIM_THRESHOLD_=1000000000 \
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

test: .venv/installed-test
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-test
	$(PYTEST) -m slow

# In one session, the quick and the slow tests of a module share its fixtures.
test-all: .venv/installed-test
	$(PYTEST) --durations 20

test-versions:
	PYTHON=$(PYTHON) bash .ci/versions -m "not slow"

# Where the libraries are used most directly, and one whole run with its report and mail.
test-versions-quick:
	PYTHON=$(PYTHON) bash .ci/versions -m "not slow" tests/test_references.py tests/monitor/mail/test_refusals.py \
		tests/monitor/reading/test_binary.py tests/monitor/reading/test_exports.py tests/monitor/reading/test_workbook*.py \
		tests/monitor/store/test_database.py tests/monitor/store/test_lock.py tests/monitor/store/test_files.py

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m tests.reports.template_types
	$(BIN)/lint-imports

benchmarks: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pdwatch needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	@touch $@ .venv/installed
