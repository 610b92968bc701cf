PYTHON ?= python3
BIN := .venv/bin
DEMO ?= build/demo

.PHONY: install demo test test-all lint bench bench-peers docs pin-results list-kernels clean

install: .venv/installed

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/uv || { $(PYTHON) -m venv .venv && $(BIN)/python -m pip install --quiet uv; }
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/sastrugi demo $(DEMO)

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m 'not slow'

test-all: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks $(ONLY)

# Other projects' packages, for the benchmarks that compare with them.
bench-peers: install
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[peers]'

docs: install
	$(BIN)/python -m sastrugi.publish.reference docs

# After raising a step's version: see CONTRIBUTING.md.
pin-results: install
	$(BIN)/python -m tests.released.results

# After changing a kernel's arguments. The first pass fills the cache, and the second is complete.
list-kernels: install
	$(BIN)/python -m tests.kernel_list all
	$(BIN)/python -m tests.kernel_list all

clean:
	rm -rf .venv build dist
