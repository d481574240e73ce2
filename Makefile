# Every target sets up .venv/ first, with the ROS wheels and this checkout as an editable install.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
JOBS ?= auto
BENCHMARKS ?= solvers replay real_runs release node soak scaling expectations position given_pose tune gnss_errors false_alarms fault_campaign
# Quiet twice: errors alone.
PIP_INSTALL := $(BIN)/python -m pip install --quiet --quiet --disable-pip-version-check

# Python sources are used in place. These files are built or copied, so a change installs again.
BUILT := CMakeLists.txt package.xml pyproject.toml requirements.txt setup.cfg setup.py \
	$(shell find compat config launch msg resource rviz srv -name __pycache__ -prune -o -print)

export AMENT_PREFIX_PATH := $(abspath $(VENV))
# A sourced ROS installation would mix its libraries with those of the wheels.
unexport PYTHONPATH LD_LIBRARY_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: install demo test lint bench docs

install: $(VENV)/.installed

demo: install
	$(BIN)/python -m demo

# A file's tests stay in one worker, so that its fixtures are computed once.
test: lint $(VENV)/.coverages
	$(BIN)/python -m pytest --numprocesses $(JOBS) --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	@status=0; for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || status=1; done; exit $$status

docs: install
	$(BIN)/python -m qcbound_ros.parameter_reference > docs/parameters.md

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(BUILT) | $(BIN)/python
	@for tool in cmake c++; do command -v $$tool >/dev/null || \
		{ echo "$$tool is missing. On Debian or Ubuntu: sudo apt install cmake g++ python3-dev"; exit 1; }; done
	@echo "Installing into $(VENV) and building the messages. This takes a few minutes."
	$(PIP_INSTALL) --editable '.[ros,test]'
	@# As pip does for an ordinary install. Where Python writes no bytecode, each start would parse it all.
	$(BIN)/python -m compileall -q qcbound_ros
	@touch $@

# So that test_install_recipe.py needs no network: Ubuntu 24.04's `coverage`, and a wheel to replace it with.
$(VENV)/.coverages: | $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --quiet --disable-pip-version-check --upgrade --target $(VENV)/coverages/old \
		--python-version 3.12 --only-binary :all: coverage==7.4.4
	$(BIN)/python -m pip download --quiet --quiet --disable-pip-version-check --dest $(VENV)/coverages/new coverage
	@touch $@

$(VENV)/.bench: $(VENV)/.installed
	$(PIP_INSTALL) --editable '.[bench]'
	@touch $@
