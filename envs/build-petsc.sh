#!/usr/bin/env bash
# Installs PETSc and petsc4py into the active environment, against its MPI. They have no published
# wheels, so the first run builds them, which needs a C compiler and OpenBLAS, and keeps them.
set -euo pipefail

mpi=$(python -c 'import importlib.metadata as m, sys; print(sys.implementation.cache_tag, m.version("mpich"), sep="-mpich-")')
wheels=${PARSINV_WHEELS:-${XDG_CACHE_HOME:-$HOME/.cache}/parsinv/wheels}/$mpi
mkdir -p "$wheels"
export PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0 --with-x=0 --with-debugging=0 COPTFLAGS=-O2"

for package in petsc petsc4py; do
  if ! compgen -G "$wheels/$package-*.whl" >/dev/null; then
    python -m pip install --quiet --upgrade setuptools wheel cython patchelf
    python -m pip wheel --no-cache-dir --no-build-isolation --no-deps --wheel-dir "$wheels" "$package~=3.26.1"
  fi
  python -m pip install --quiet --no-deps "$wheels/$package"-*.whl
done
python -c 'import mpi4py.MPI; from petsc4py import PETSc; print("PETSc", *PETSc.Sys.getVersion())'
