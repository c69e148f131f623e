PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO := build/demo
FLOORS := build/floors
PRETRAINED := build/pretrained
TORCH := torch==2.13.0

.PHONY: demo test lint floors pretrained bench width own-model tracking forecasts chronos alarms like gaps columns selection totals reproduce manual

demo: $(VENV)/.base
	mkdir -p $(DEMO)
	$(BIN)/cvcrc calibrate sample_data/concrete.parquet --folds 20 --alpha 0.1 -o $(DEMO)/concrete.cvcrc
	$(BIN)/cvcrc predict $(DEMO)/concrete.cvcrc sample_data/concrete_new.csv
	$(BIN)/cvcrc evaluate $(DEMO)/concrete.cvcrc sample_data/concrete_test.csv --report $(DEMO)/report.html

# Many tests start a process, which would compile the source anew where Python saves no bytecode.
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q cvcrc_cli
	$(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The examples of the README and in Python, on the lowest versions that pyproject.toml allows.
floors: $(FLOORS)/.installed
	$(FLOORS)/bin/python -m pytest -q -p no:cacheprovider tests/test_floors.py tests/test_manual.py \
		tests/interface/api/test_scikit_learn_checks.py -k 'floors or README or python or scikit_learn'

# --model chronos with its real weights, which the first run downloads.
pretrained: $(PRETRAINED)/.installed
	$(PRETRAINED)/bin/python -m pytest -q -p no:cacheprovider tests/timeseries/forecasters/real_weights.py

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

width: $(VENV)/.bench
	$(BIN)/python -m benchmarks.width $(ARGS)
	$(BIN)/python -m benchmarks.set_size
	$(BIN)/python -m benchmarks.refits
	$(BIN)/python -m benchmarks.distributions

own-model: $(VENV)/.bench
	$(BIN)/python -m benchmarks.own_model $(ARGS)
	$(BIN)/python -m benchmarks.own_model 200 1000 --named-folds --estimators LightGBM
	$(BIN)/python -m benchmarks.own_model 200 1000 --classes

tracking: $(VENV)/.bench
	$(BIN)/python -m benchmarks.tracking $(ARGS)

forecasts: $(VENV)/.bench build/statsforecast/.installed
	$(BIN)/python -m benchmarks.forecasts $(ARGS)
	$(BIN)/python -m benchmarks.competitions

chronos: $(PRETRAINED)/.installed
	$(PRETRAINED)/bin/python -m pip install --quiet --editable '.[bench]'
	$(PRETRAINED)/bin/python -m benchmarks.pretrained $(ARGS)

build/statsforecast/.installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet statsforecast==2.1.1
	touch $@

alarms: $(VENV)/.bench
	$(BIN)/python -m benchmarks.alarms $(ARGS)

like: $(VENV)/.bench
	$(BIN)/python -m benchmarks.like $(ARGS)

gaps: $(VENV)/.bench
	$(BIN)/python -m benchmarks.gaps $(ARGS)

columns: $(VENV)/.bench
	$(BIN)/python -m benchmarks.columns $(ARGS)

selection: $(VENV)/.bench
	$(BIN)/python -m benchmarks.selection $(ARGS)

totals: $(VENV)/.bench
	$(BIN)/python -m benchmarks.totals $(ARGS)

# Refreshes the printed figures and the pictures of the manual.
manual: $(VENV)/.dev
	$(BIN)/python -m tests.transcripts
	$(BIN)/python -m benchmarks.picture

reproduce: $(VENV)/.dev
	$(BIN)/python -m benchmarks.reproduce $(ARGS)

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

$(FLOORS)/.installed: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv --clear $(FLOORS)
	$(PYTHON) .ci/floors.py > $(FLOORS)/pins.txt
	$(FLOORS)/bin/python -m pip install --quiet --no-compile --requirement $(FLOORS)/pins.txt \
		pytest hypothesis openpyxl
	touch $@

# cvcrc runs PyTorch on the processor, so its CPU build goes in first and spares gigabytes of CUDA.
# PyPI lacks that build. Unless pip is set up with a source for it, uv fetches it from its makers.
$(PRETRAINED)/.installed: pyproject.toml
	$(PYTHON) -m venv $(PRETRAINED)
	$(PRETRAINED)/bin/python -m pip install --quiet --no-compile $(TORCH)+cpu || { \
		$(PRETRAINED)/bin/python -m pip install --quiet 'uv>=0.8' && \
		$(PRETRAINED)/bin/python -m uv pip install --quiet --torch-backend cpu $(TORCH); }
	$(PRETRAINED)/bin/python -m pip install --quiet --no-compile --editable '.[pretrained]' \
		pytest hypothesis openpyxl
	touch $@
