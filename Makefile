PYTHON ?= python3
# One more than two cores, since many tests wait on a simulator.
WORKERS ?= 3
BIN := .venv/bin
LOWEST := build/lowest
IN_PARALLEL := -n $(WORKERS) --dist loadfile
# The workers fill the cores, so more threads only spin.
check test long lowest: export OPENBLAS_NUM_THREADS := 1
# The tests start Python hundreds of times.
unexport PYTHONDONTWRITEBYTECODE

QUICK_TESTS := tests/uaro tests/firmware_bridge tests/offline/test_small_problems.py \
	tests/onboard/test_controller.py tests/onboard/flight/test_guard.py \
	tests/onboard/flight/test_command.py tests/onboard/flight_log \
	tests/hil/logs/test_autopilot_logs.py
# With these, every dependency of the product is at work.
LIBRARY_TESTS := tests/offline/test_plot.py tests/hil/simulator tests/hil/logs/test_report.py \
	tests/hil/logs/test_identify.py tests/hil/test_simulate.py tests/hil/test_demo.py

.PHONY: demo route check test long lint lowest aarch64 firmware soak bench

demo: .venv/.base
	$(BIN)/uaro demo

route: .venv/.base
	$(BIN)/uaro demo --route examples/inspection.toml

check: lint
	$(BIN)/pytest -q $(IN_PARALLEL) $(QUICK_TESTS)

test: lint
	$(BIN)/pytest $(IN_PARALLEL) -m "not long" --durations 25

long: .venv/.test
	$(BIN)/pytest -n $(WORKERS) -m long

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --python-version 3.10 --no-warn-return-any -p onboard -p firmware_bridge
	$(BIN)/lint-imports

# Old libraries call what their own newer dependencies have deprecated.
lowest: $(LOWEST)/.test
	$(LOWEST)/bin/pytest -q $(IN_PARALLEL) -W ignore::DeprecationWarning $(QUICK_TESTS) $(LIBRARY_TESTS)

# A whole bundle in an ARM Python, under qemu. It needs Debian, and what .ci/run installs.
aarch64: .venv/.test
	PYTHON=$(CURDIR)/$(BIN)/python .ci/aarch64-python build/aarch64
	UARO_TEST_AARCH64_PYTHON=$(CURDIR)/build/aarch64/python3 \
		$(BIN)/pytest tests/onboard/bundle/test_boards.py -k aarch64

# Give the two SITL binaries as ARDUCOPTER=… and PX4=….
firmware: .venv/.test
	UARO_ARDUCOPTER=$(ARDUCOPTER) UARO_PX4=$(PX4) $(BIN)/pytest tests/hil/firmware
	$(BIN)/uaro hil examples/campaigns/arducopter_route.toml --firmware $(ARDUCOPTER)
	$(BIN)/uaro hil examples/campaigns/px4_route.toml --firmware $(PX4)

soak: .venv/.test
	$(BIN)/python -m tests.soak $(SOAK)

bench: .venv/.bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml hatch_build.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.test: pyproject.toml hatch_build.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e '.[test,dask,rotorpy]'
	touch $@

.venv/.bench: pyproject.toml hatch_build.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[bench]'
	touch $@

$(LOWEST)/.test: pyproject.toml hatch_build.py .ci/lowest
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet -c $(LOWEST)/constraints.txt -e '.[test,dask,rotorpy]'
	touch $@
