PYTHON ?= python3
CORES ?= all
RANKS ?= 1 2
LAUNCHER ?= mpiexec
TESTS ?= -n 2 --dist worksteal
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: run test test-slow test-all test-lowest lint bench scaling docs petsc install

run: install
	.venv/bin/snakemake --cores $(CORES)

test: install
	.venv/bin/pytest -n 2 --dist worksteal -m 'not slow'

test-slow: install
	.venv/bin/pytest -n 2 --dist worksteal -m slow

test-all: test test-slow

# Each dependency at its lower bound. They are pinned before anything else is resolved, or a newer
# indirect dependency would lift them unseen. `TESTS=tests/rules` selects.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python -m pip install --quiet uv
	.venv-lowest/bin/uv pip compile --quiet --python .venv-lowest --resolution lowest-direct \
		--no-deps --output-file .venv-lowest/pins.txt pyproject.toml
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest \
		--constraints .venv-lowest/pins.txt --editable '.[dev]'
	.venv-lowest/bin/pytest $(TESTS)

lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

# The headline parts. `BENCH="small ingest"` names others, `all` is all, and `--quick` shrinks them.
bench: install
	.venv/bin/python -m pip install --quiet --editable '.[bench]'
	.venv/bin/python -m compileall -q src
	.venv/bin/python -m benchmarks $(BENCH)

scaling: install
	.venv/bin/python -m benchmarks.scaling --launcher '$(LAUNCHER)' $(SCALING) $(RANKS)

# The manual as a site: open site/index.html.
docs: install
	.venv/bin/python -m parsinv.study.reference > docs/configuration.md
	.venv/bin/python docs/commands.py > docs/commands.md
	.venv/bin/sphinx-build --quiet --fail-on-warning --fresh-env docs site

petsc: install
	envs/build-petsc.sh

install: .venv/installed

.venv/installed: pyproject.toml
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable '.[dev]'
	touch $@
