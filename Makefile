PYTHON ?= python3
BIN := .venv/bin
BIOME := .venv/node/node_modules/.bin/biome
PARALLEL := -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# Libraries are installed without bytecode. If none could be written, every process would parse them again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest test-lowest-short lint bench

demo: .venv/has-cli
	$(BIN)/mewls demo --plot demo.png

test: .venv/has-test
	$(BIN)/pytest $(PARALLEL)

# Old releases use what their own, newest dependencies have since deprecated.
LOWEST_PYTEST := .venv/lowest/bin/pytest -W ignore::DeprecationWarning -p no:cacheprovider

test-lowest: .venv/lowest/ready
	$(LOWEST_PYTEST) $(PARALLEL)

# In one process: most of its time goes to compiling, which each worker would repeat.
test-lowest-short: .venv/lowest/ready
	$(LOWEST_PYTEST) -q tests/test_together.py tests/tables tests/ecosystem/test_frames.py

lint: .venv/has-dev $(BIOME)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIOME) ci --error-on-warnings

# It lints and formats the report's page.
$(BIOME): | .venv/has-dev
	npm install --silent --no-save --no-package-lock --prefix .venv/node @biomejs/biome@2.3.11

# REAL is the folder that benchmarks/real.py describes. PEERS may hold its --saqc-python.
REAL ?= ../shared/data/real

bench: .venv/has-bench
	$(BIN)/python benchmarks/speed.py
	@test -d $(REAL) || echo "No real series in $(REAL); name their folder with REAL=."
	test ! -d $(REAL) || $(BIN)/python benchmarks/real.py $(REAL) --parts labelled $(PEERS)

# Every dependency at the lowest version that pyproject.toml allows.
.venv/lowest/ready: .venv/has-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct --editable ".[test]"
	touch $@

$(BIN)/uv:
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet "uv>=0.8"

# Each of these extras includes those before it.
INCLUDED_IN_test := cli
INCLUDED_IN_dev := cli test
INCLUDED_IN_bench := cli test dev

# uv is much the quicker, but does not read pip's settings, such as a private index.
.venv/has-%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python .venv --editable ".[$*]" || $(BIN)/pip install --quiet --editable ".[$*]"
	touch $@ $(INCLUDED_IN_$*:%=.venv/has-%)
