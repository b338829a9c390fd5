PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-lowest test-lowest-short lint bench

demo: .venv/has-cli
	$(BIN)/mewls demo --plot demo.png

test: .venv/has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# Old releases use what their own, newest dependencies have since deprecated.
LOWEST_PYTEST := .venv/lowest/bin/pytest -W ignore::DeprecationWarning -n auto --maxprocesses 4 --dist loadfile

test-lowest: .venv/lowest/ready
	$(LOWEST_PYTEST)

test-lowest-short: .venv/lowest/ready
	$(LOWEST_PYTEST) -q tests/test_together.py tests/tables tests/ecosystem/test_frames.py

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/has-dev
	$(BIN)/python benchmarks/speed.py

# Every dependency at the lowest version that pyproject.toml allows.
.venv/lowest/ready: .venv/has-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct --editable ".[test]"
	touch $@

.venv/has-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	touch $@
