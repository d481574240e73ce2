# Every target sets up .venv/ first, with the ROS wheels and this checkout as an editable install.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
JOBS ?= auto
BENCHMARKS ?= solvers replay real_runs release node soak scaling expectations position given_pose tune gnss_errors false_alarms fault_campaign
# Quiet twice: errors alone.
PIP := $(BIN)/python -m pip --quiet --quiet --disable-pip-version-check
# Unlike `--constraint`, these also hold for the tools that build the package. A newer pip reads those from the second.
PINNED_PIP := PIP_CONSTRAINT=constraints.txt PIP_BUILD_CONSTRAINT=constraints.txt $(PIP)

# Python sources are used in place. These files are built or copied, so a change installs again.
BUILT := CMakeLists.txt constraints.txt package.xml pyproject.toml requirements.txt setup.cfg setup.py \
	$(shell find compat config launch msg resource rviz srv -name __pycache__ -prune -o -print)

export AMENT_PREFIX_PATH := $(abspath $(VENV))
# A sourced ROS installation would mix its libraries with those of the wheels.
unexport PYTHONPATH LD_LIBRARY_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: install demo test kernels lint bench docs constraints

install: $(VENV)/.installed

demo: install
	$(BIN)/python -m demo

# A file's tests stay in one worker, so that its fixtures are computed once.
test:
	$(MAKE) --no-print-directory --jobs 2 kernels lint $(VENV)/.coverages
	$(BIN)/python -m pytest --numprocesses $(JOBS) --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# It needs no ROS, so it can run while the messages are built.
kernels: $(VENV)/.numerics
	$(BIN)/python -m qcbound_ros compile

lint: $(VENV)/.types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=$(VENV)/types $(BIN)/mypy

bench: $(VENV)/.bench
	@status=0; for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || status=1; done; exit $$status

docs: install
	$(BIN)/python -m qcbound_ros.parameter_reference > docs/parameters.md

# Pins what is new, and keeps the other pins. With UPGRADE=1, moves them all to the newest versions.
constraints: | $(BIN)/python
	$(PIP) install uv tomli
	$(BIN)/python -c 'import tomli; print(*tomli.load(open("pyproject.toml", "rb"))["build-system"]["requires"], \
		"coverage", sep="\n")' > $(VENV)/other-tools.txt
	$(BIN)/uv pip compile setup.cfg $(VENV)/other-tools.txt --all-extras --universal --python-version 3.10 \
		--python $(BIN)/python $(if $(UPGRADE),--upgrade) --quiet --no-annotate \
		--custom-compile-command 'make constraints' --output-file constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.numerics: constraints.txt requirements.txt | $(BIN)/python
	$(PINNED_PIP) install --requirement requirements.txt
	@touch $@

$(VENV)/.installed: $(BUILT) | $(VENV)/.numerics
	@for tool in cmake c++; do command -v $$tool >/dev/null || \
		{ echo "$$tool is missing. On Debian or Ubuntu: sudo apt install cmake g++ python3-dev"; exit 1; }; done
	@echo "Installing into $(VENV) and building the messages. This takes a few minutes."
	$(PINNED_PIP) install --editable '.[ros,test]'
	@# As pip does for an ordinary install. Where Python writes no bytecode, each start would parse it all.
	$(BIN)/python -m compileall -q qcbound_ros
	@touch $@

# The type stubs of NumPy 2.2, the last for Python 3.10, refuse correct code. There, mypy reads a later NumPy's.
$(VENV)/.types: | $(VENV)/.installed
	test ! -d $(VENV)/lib/python3.10 || $(PIP) install --upgrade --target $(VENV)/types --python-version 3.11 \
		--ignore-requires-python --only-binary :all: numpy==2.4.6
	@touch $@

# So that test_install_recipe.py needs no network: Ubuntu 24.04's `coverage`, and a wheel to replace it with.
$(VENV)/.coverages: | $(VENV)/.installed
	$(PIP) install --upgrade --target $(VENV)/coverages/old --python-version 3.12 --only-binary :all: coverage==7.4.4
	$(PINNED_PIP) download --dest $(VENV)/coverages/new coverage
	@touch $@

$(VENV)/.bench: $(VENV)/.installed
	$(PINNED_PIP) install --editable '.[bench]'
	@touch $@
