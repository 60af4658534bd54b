PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint aarch64 bench

demo: .venv/.base
	$(BIN)/uaro demo

test: lint
	$(BIN)/pytest -n 2 --dist loadfile --durations 25

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --python-version 3.10 --no-warn-return-any -p onboard -p firmware_bridge
	$(BIN)/lint-imports

# A whole bundle in an ARM Python, under qemu. It needs Debian, and what .ci/run installs.
aarch64: .venv/.test
	PYTHON=$(CURDIR)/$(BIN)/python .ci/aarch64-python build/aarch64
	UARO_TEST_AARCH64_PYTHON=$(CURDIR)/build/aarch64/python3 \
		$(BIN)/pytest tests/onboard/bundle/test_boards.py -k aarch64

bench: .venv/.bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml hatch_build.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.test: pyproject.toml hatch_build.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[test,dask,rotorpy]'
	touch $@

.venv/.bench: pyproject.toml hatch_build.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[bench]'
	touch $@
