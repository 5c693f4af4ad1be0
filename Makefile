# Each target sets up what it needs, in environments beside this file:
#   .venv                     the package without ROS
#   .venv-ros                 the package on a sourced ROS 2, if there is one
#   .venv-jazzy, .venv-kilted the package on ROS 2 wheels, if there is none
# ARGS goes to the command behind the target, as in `make test-core ARGS="-k bag"`.

PYTHON ?= python3
SOURCED := $(shell test -n "$$ROS_DISTRO" && $(PYTHON) -c 'import rclpy' 2>/dev/null && echo yes)
ROS_ENVS := $(if $(SOURCED),.venv-ros,.venv-jazzy .venv-kilted)
ROS_ENV := $(firstword $(ROS_ENVS))
# The wheels would load the libraries of a sourced ROS 2 that this Python cannot use, and crash.
ifeq ($(SOURCED),)
ifneq ($(ROS_DISTRO),)
unexport PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH ROS_DISTRO
endif
endif
# NVRTC compiles the CUDA source in the tests, and needs no GPU for it.
TEST_EXTRAS := test
ifeq ($(shell uname),Linux)
TEST_EXTRAS := test,cuda12
endif
# The independent scenes, which are no part of the repository.
SCENES ?= ../shared/scenes
NODE_TEST_NEEDS := 'pytest>=7' hypothesis pypcd4

PLAIN := env -u PYTHONPATH .venv/bin/python
# Only what gets imported is byte-compiled, and it is kept: that saves minutes.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := -m pip install --quiet --disable-pip-version-check --no-compile
# Does nothing unless the C++ has changed.
COMPILE := setup.py --quiet build_ext --inplace
# A sourced ROS brings pytest plugins that today's pytest cannot load.
export PYTEST_DISABLE_PLUGIN_AUTOLOAD := 1
# A file's tests share a process, and with it their fixtures. JOBS=0 runs them all in one.
JOBS ?= auto
IN_PARALLEL := -p xdist.plugin --numprocesses=$(JOBS) --maxprocesses=4 --dist=loadfile

.PHONY: demo test test-core test-node test-scenes test-setup lint guard bench bench-node check-gpu clean
.NOTPARALLEL:
.SECONDARY:

demo:
	@if $(MAKE) --no-print-directory $(ROS_ENV)/has-ros; then python=$(ROS_ENV)/bin/python; else \
	  echo "ROS 2 could not be set up here, so the demo runs without it."; \
	  $(MAKE) --no-print-directory .venv/has-package || exit; python="$(PLAIN)"; fi; \
	$$python $(COMPILE) && $$python -m adaptive_odom demo $(ARGS)

test: test-core test-node

test-core: .venv/has-tests
	$(PLAIN) $(COMPILE)
	$(PLAIN) -m pytest -ra $(IN_PARALLEL) --ignore=test/node $(ARGS)

test-node: $(ROS_ENVS:=/has-node-tests)
	$(ROS_ENV)/bin/python $(COMPILE)
	for env in $(ROS_ENVS); do \
	  $$env/bin/python -c 'import rclpy' && $$env/bin/python -m pytest -ra test/node $(ARGS) || exit; \
	done

test-scenes: .venv/has-numba
	$(PLAIN) $(COMPILE)
	$(PLAIN) scripts/check_scenes.py $(SCENES) $(ARGS)

# After this no test target writes to an environment or to the build, so several may run at once.
test-setup: .venv/has-tests $(if $(wildcard $(SCENES)),.venv/has-numba) $(ROS_ENVS:=/has-node-tests)
	$(PLAIN) $(COMPILE)
	$(ROS_ENV)/bin/python $(COMPILE)

lint: .venv/has-tests
	$(PLAIN) -m ruff check .
	$(PLAIN) -m ruff format --check .
	$(PLAIN) -m mypy

guard: .venv/has-package
	$(PLAIN) $(COMPILE)
	$(PLAIN) -m benchmarks.guard $(ARGS)

bench: .venv/has-bench
	$(PLAIN) $(COMPILE)
	$(PLAIN) -m benchmarks $(ARGS)

bench-node: $(ROS_ENV)/has-ros
	$(ROS_ENV)/bin/python $(COMPILE)
	$(ROS_ENV)/bin/python -m benchmarks.node_latency $(ARGS)

# Installs nothing. It takes the active venv, or else that of `make test`, or else PYTHON.
check-gpu:
	@$(if $(VIRTUAL_ENV),$(PYTHON),$(if $(wildcard .venv/has-tests),$(PLAIN),$(PYTHON))) scripts/check_gpu.py

clean:
	rm -rf .venv .venv-* build *.egg-info adaptive_odom/compute/*.so

.venv/has-tests: EXTRAS := [$(TEST_EXTRAS)]
.venv/has-bench: EXTRAS := [bench]
.venv/has-package .venv/has-tests .venv/has-bench: setup.py
	$(PYTHON) -m venv .venv
	$(PLAIN) $(INSTALL) setuptools --editable '.$(EXTRAS)'
	@touch $@

.venv/has-numba: .venv/has-tests
	$(PLAIN) $(INSTALL) numba
	@touch $@

# ROS's compiled messages need the NumPy that they were built with.
.venv-ros/has-ros: setup.py
	$(PYTHON) -m venv --system-site-packages $(@D)
	$(@D)/bin/python $(INSTALL) --editable . \
	  "numpy==$$($(PYTHON) -c 'import numpy; print(numpy.__version__)')"
	@touch $@

.venv-ros/has-node-tests: .venv-ros/has-ros
	$(@D)/bin/python $(INSTALL) $(NODE_TEST_NEEDS)
	@touch $@

.venv-%/has-ros: scripts/ros_wheels_%.txt setup.py
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(INSTALL) --requirement $< setuptools --editable .
	@touch $@

.venv-%/has-node-tests: scripts/ros_wheels_%_tests.txt scripts/build_interfaces.py .venv-%/has-ros
	$(@D)/bin/python $(INSTALL) --requirement $< $(NODE_TEST_NEEDS)
	$(@D)/bin/python scripts/build_interfaces.py
	@touch $@
