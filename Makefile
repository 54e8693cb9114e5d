PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench cuda-tools

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: .venv/installed
	$(BIN)/qclique demo

test: .venv/installed
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	for script in apsp device graphs gpu rounds; do $(BIN)/python benchmarks/$$script.py || exit; done

# CuPy and NVRTC, which compile the kernels with no GPU present.
cuda-tools: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[cuda13]" "cuda-bindings==13.*"
