#!/usr/bin/env bash
# Snakemake runs this in the new environment, from the working directory.
set -euo pipefail
python -m pip install --no-deps --editable "${PARSINV_SOURCE:-.}"
