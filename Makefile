PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALLED := .venv/.installed

.PHONY: train test coverage lint ui bench install install-cpu

# Other overrides: make train ARGS="model=xgboost data=scada"
ARGS ?= model=tcn data=wake
train: $(INSTALLED)
	$(BIN)/python train.py $(ARGS)

test: $(INSTALLED)
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile \
		--no-loadscope-reorder $(PYTEST_ARGS)

# Apart from `test`, since measuring slows the processes that the tests start.
coverage:
	$(MAKE) test PYTEST_ARGS="--cov --cov-report=term:skip-covered --cov-fail-under=90"

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

ui: $(INSTALLED)
	$(BIN)/windfatigue ui

# Only some of them: make bench ONLY="rainflow_speed del_files"
bench: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev,bench]"
	$(BIN)/python benchmarks/run.py $(ONLY)

install: $(INSTALLED)

# On Linux, PyPI's torch brings gigabytes of CUDA. Only torch comes from this second index.
TORCH_INDEX ?= https://download.pytorch.org/whl/cpu
install-cpu: | .venv
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --force-reinstall \
		--constraint constraints.txt --index-url $(TORCH_INDEX) torch
	$(MAKE) install

.venv:
	$(PYTHON) -m venv .venv

# The pip that comes with Python 3.11 takes twice as long, and any pip compiles on one core only.
# Some libraries ship files for a later Python, which do not compile and are never imported.
$(INSTALLED): pyproject.toml constraints.txt | .venv
	$(BIN)/python -m pip install --quiet "pip>=25"
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	$(BIN)/python -m compileall -qq -j 0 -x '\btests\b' .venv src || true
	touch $@
