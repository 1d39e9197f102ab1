PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-lowest lint bench

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/vrs-server demo

# In their own order the longest files come first, and not last. Live tests mostly wait, so three
# workers fill two cores.
test: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

# The tests on the lowest version that pyproject.toml allows of each dependency, in a temporary
# environment. TESTS narrows them, as in: make test-lowest TESTS=tests/ntrip
TESTS ?= -n 2 --dist loadfile
test-lowest:
	set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; \
	sed -n '/^dependencies = /,/^]/s/^ *"\(.*\)>=\(.*\)",$$/\1==\2/p' pyproject.toml > $$work/lowest.txt; \
	cat $$work/lowest.txt; \
	$(PYTHON) -m venv $$work/venv; \
	$$work/venv/bin/pip install --quiet --disable-pip-version-check --no-compile \
		--requirement $$work/lowest.txt --editable ".[dev]"; \
	NUMBA_CACHE_DIR=$$work/kernels $$work/venv/bin/pytest $(TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks.engine
	$(BIN)/python -m benchmarks.country
