PYTHON ?= python3
OLD_PYTHON ?= python3.10
JAZZY_PYTHON ?= python3.12
VENV ?= .venv
BIN := $(VENV)/bin

# With a sourced ROS the environment uses that ROS. Without one it takes rclpy from PyPI.
ifdef ROS_DISTRO
VENV_FLAGS := --system-site-packages
EXTRAS := all,dev
# ROS's messages are compiled against the system's NumPy, so keep its major version.
PINS := 'numpy==$(shell $(PYTHON) -c "import numpy; print(numpy.__version__[0])").*'
READY := $(VENV)/ready-$(ROS_DISTRO)
else
EXTRAS := all,dev,ros-wheels
READY := $(VENV)/ready-wheels
endif

# The wheels set this for their own interpreter; one in another environment must not inherit it.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo test test-long test-jazzy test-oldest lint paper bench docs

demo: $(READY)
	$(BIN)/coop-loc demo --out out/demo

# Whole fleets of nodes keep real time only on a machine that does nothing else, so they go last.
test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m 'not long and not (ros and slow)'
	$(BIN)/pytest -m 'ros and slow'

test-long: $(READY)
	$(BIN)/pytest --numprocesses 2 -m long

# The nodes' tests on the rclpy and Fast DDS of Jazzy, whose wheels must not meet a sourced ROS.
test-jazzy:
	$(JAZZY_PYTHON) -m venv --clear .venv-jazzy
	touch .venv-jazzy/COLCON_IGNORE
	.venv-jazzy/bin/pip install --quiet --editable '.[jazzy-wheels,bags,report,zenoh]' 'pytest<9' hypothesis
	.venv-jazzy/bin/python -c 'import rclpy'
	.venv-jazzy/bin/python -m pytest -q -m 'ros and not slow'

# The quick ROS-free tests on the lowest version of every package that setup.py allows. Only Python
# 3.10 has wheels of those. PyYAML has none, and builds only where there is no Cython 3.
test-oldest:
	$(OLD_PYTHON) -m venv --clear .venv-oldest
	touch .venv-oldest/COLCON_IGNORE
	.venv-oldest/bin/pip install --quiet wheel
	.venv-oldest/bin/pip install --quiet --no-build-isolation --editable '.[oldest]' 'pytest==7.0.0' hypothesis
	.venv-oldest/bin/python -m pytest -q -m 'not (ros or slow or long)' -W ignore::DeprecationWarning

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: $(READY)
	$(BIN)/coop-loc paper config/scenarios/grid36.yaml config/scenarios/grid576.yaml --out out/paper

bench: $(READY)
	$(BIN)/coop-loc bench

docs: $(READY)
	$(BIN)/coop-loc parameters > docs/parameters.md

$(READY): setup.py
	$(PYTHON) -m venv --clear $(VENV_FLAGS) $(VENV)
	touch $(VENV)/COLCON_IGNORE
	$(BIN)/pip install --quiet --editable '.[$(EXTRAS)]' $(PINS)
	touch $@
