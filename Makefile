# Each target sets up what it needs. The machine needs only Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
WORKERS ?= 3
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses=$(WORKERS) --dist=loadgroup --no-loadscope-reorder
LOCK := $(BIN)/uv pip compile --quiet --python-version 3.11 --python-platform linux --generate-hashes \
	--custom-compile-command "make lock"
BENCHMARKS := $(addprefix bench-,planner speed limits tuning replay durations forecast prices pausing paper claims operator readers)

.PHONY: help demo sandbox test quick tools lint format generate lock bench $(BENCHMARKS)

help: ## List the targets.
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-10s %s\n", $$1, $$2 }' Makefile

demo: .venv/.installed ## Replay a built-in sample and print what it saves. Needs no cluster or key.
	@$(BIN)/lowtide demo

sandbox: .venv/.installed ## Run a local cluster with the operator, on a fast clock. Options go in ARGS.
	@exec $(BIN)/python -m tools.sandbox $(ARGS)

test: .venv/.installed-dev ## Lint, then run every test, the cluster's included. Options for pytest go in ARGS.
	@$(MAKE) --no-print-directory --jobs=2 lint tools
	$(PYTEST) --build-ahead $(ARGS)

quick: .venv/.installed-dev ## Run the tests that are fast, and need no cluster and no program besides Python.
	$(PYTEST) --quiet -m "not cluster and not slow" $(ARGS)

tools: .venv/.installed-dev
	$(BIN)/python -m tests.cluster

lint: .venv/.installed-dev ## Check style, types, import directions and the generated files.
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tools.generate --check

format: .venv/.installed-dev ## Fix what can be fixed of the style.
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

generate: .venv/.installed-dev ## Rewrite the CRDs, the values schema, the dashboard and the reference pages.
	$(BIN)/python -m tools.generate

.PHONY: docs
docs: .venv/.installed-dev ## Build the manual as a site, in out/site.
	$(BIN)/mkdocs build

# Only `lowtide paper` needs matplotlib, which would add a fifth to the image.
lock: .venv/.installed-dev ## Pin the image's dependencies and build backend. ARGS=--upgrade moves them to the newest.
	echo matplotlib | $(LOCK) pyproject.toml --excludes - --output-file requirements.txt $(ARGS)
	echo hatchling | $(LOCK) - --no-annotate --output-file requirements-build.txt $(ARGS)

bench: bench-planner ## Run the planner's benchmark. Also bench-NAME, for speed, limits, tuning, replay, durations, forecast, prices, pausing, paper, claims, operator and readers.

$(BENCHMARKS): bench-%: .venv/.installed-dev
	$(BIN)/python -m benchmarks.$* $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing lowtide into .venv: about a minute, once" >&2
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable . >&2
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing lowtide and its development tools into .venv: about two minutes, once" >&2
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]' >&2
	@touch $@ .venv/.installed
