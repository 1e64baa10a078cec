PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint install lock schema benchmarks

demo: install
	$(BIN)/interlook demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: install
	$(BIN)/python -m benchmarks.speed

schema: install
	$(BIN)/python -m interlook.schemas.json_schema > docs/plan.schema.json

# uv rebuilds the editable install only when a source file has changed.
install: .venv/locked
	@$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --editable .

lock: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --generate-hashes --no-header \
		--python-version 3.11 --extra dev pyproject.toml --output-file requirements.lock

.venv/locked: requirements.lock | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --require-hashes -r requirements.lock
	@touch $@

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "uv>=0.13,<1"
