PYTHON ?= python3
CORES ?= all
RANKS ?= 1 2
LAUNCHER ?= mpiexec
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: run test test-slow test-all lint bench scaling docs petsc install

run: install
	.venv/bin/snakemake --cores $(CORES)

test: install
	.venv/bin/pytest -n 2 --dist worksteal -m 'not slow'

test-slow: install
	.venv/bin/pytest -n 2 --dist worksteal -m slow

test-all: test test-slow

lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

# `make bench BENCH=--quick` takes minutes; names select parts, as in `BENCH="small ingest"`.
bench: install
	.venv/bin/python -m pip install --quiet --editable '.[bench]'
	.venv/bin/python -m benchmarks $(BENCH)

scaling: install
	.venv/bin/python -m benchmarks.scaling --launcher '$(LAUNCHER)' $(SCALING) $(RANKS)

docs: install
	.venv/bin/python -m parsinv.study.reference > docs/configuration.md

petsc: install
	envs/build-petsc.sh

install: .venv/installed

.venv/installed: pyproject.toml
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable '.[dev]'
	touch $@
