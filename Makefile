PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet
SUITE := pytest --numprocesses auto --maxprocesses 4 --dist worksteal
LOWEST ?= .venv/lowest

.PHONY: demo test conformance test-lowest lint bench cuda-tools frameworks gpu-check

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Bytecode is written as modules are first used, which spares compiling the thousands that never are.
.venv/runnable: pyproject.toml | $(BIN)/python
	$(INSTALL) --no-compile --editable .
	touch $@

.venv/installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[dev]"
	touch $@ .venv/runnable

demo: .venv/runnable
	$(BIN)/qclique demo

test: .venv/installed
	$(BIN)/python -m $(SUITE) -m "not gpu and not conformance"

# PennyLane's and NetworkX's own suites, NVIDIA's compiler, and public graph files.
conformance: .venv/installed
	$(BIN)/python -m $(SUITE) -m conformance

$(LOWEST)/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable ".[dev,frameworks]"
	touch $@

# Both of those, with each dependency at its lower bound. Those releases need PYTHON to be the oldest that we support.
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python -m $(SUITE)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed cuda-tools
	$(INSTALL) --editable ".[bench]"
	$(INSTALL) --no-deps pydistsim  # it pins old releases of NumPy and NetworkX, and runs on the new ones
	for script in apsp device nodes graphs gpu instructions rounds; do $(BIN)/python benchmarks/$$script.py || exit; done

# CuPy, NVRTC and the disassembler, which compile and list the kernels with no GPU present.
cuda-tools: .venv/installed
	$(INSTALL) --editable ".[cuda13]" "cuda-bindings==13.*" "nvidia-cuda-nvdisasm==13.*"

# Torch and JAX, whose tests skip without them.
frameworks: .venv/installed
	$(INSTALL) --editable ".[frameworks]"

# On a machine with a GPU: test it, time it, and write gpu-report.txt.
gpu-check: | $(BIN)/python
	$(BIN)/python benchmarks/gpu_check.py
