PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PACKAGES = framework detectors sources integrators samplers
TYPED := build/typed
LOWEST := build/lowest
export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1
export MKL_NUM_THREADS = 1

.PHONY: demo demo-lisa test lint validate lowest bench paper

demo: $(VENV)/.core
	$(BIN)/chirpband run examples/elisa.toml --out demo
	@echo "For a merger in LISA, with its full response: make demo-lisa"

demo-lisa: $(VENV)/.imr
	$(BIN)/chirpband run examples/lisa.toml --out demo-lisa

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

# mypy cannot follow the folder mapping of pyproject.toml, so it reads a copy laid out as installed.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TYPED) && mkdir -p $(TYPED) && cp -R app $(TYPED)/chirpband && cp -R $(PACKAGES) $(TYPED)/chirpband
	$(BIN)/mypy $(TYPED)/chirpband

validate: $(VENV)/.validate lowest
	$(BIN)/pytest -n 2 -m slow
	for script in validation/check_*.py; do $(BIN)/python $$script || exit 1; done

# Installs the oldest version that pyproject.toml admits of each dependency and extra, and tests them.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct -e ".[dev]"
	NUMBA_CACHE_DIR=$(LOWEST)/numba $(LOWEST)/bin/pytest --disable-warnings \
		tests/project/check_dependencies.py tests/detectors tests/app/cli/test_download.py

bench: $(VENV)/.imr
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

paper: $(VENV)/.analysis
	$(BIN)/python benchmarks/paper/redraw.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.analysis $(VENV)/.dev $(VENV)/.imr $(VENV)/.validate: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
