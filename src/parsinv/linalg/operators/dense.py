"""The dense steps of the block recursion, on C-ordered symmetric matrices."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from parsinv.base.arrays import Array
from parsinv.errors import NumericalError
from parsinv.linalg.kernel import kernel

_LEAF = 64
_TILE = 16


def _routine(module: Any, name: str, arguments: int) -> Callable[..., None]:
    """SciPy's own BLAS or LAPACK routine, by pointer: its wrappers would copy submatrices."""
    api, capsule = ctypes.pythonapi, module.__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)
    return signature(get_pointer(capsule, get_name(capsule)))


_potrf = _routine(cython_lapack, "dpotrf", 5)
_trtri = _routine(cython_lapack, "dtrtri", 6)
_lauum = _routine(cython_lapack, "dlauum", 5)
_trmm = _routine(cython_blas, "dtrmm", 11)
_syrk = _routine(cython_blas, "dsyrk", 10)
_ONE, _MINUS_ONE = ctypes.byref(ctypes.c_double(1)), ctypes.byref(ctypes.c_double(-1))


def _int(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def invert(matrix: Array) -> Array:
    """Overwrite a positive definite matrix, given by its upper triangle, with its inverse.

    This is LAPACK's potrf and potri, rearranged to spend nearly all its time in triangular
    matrix products, which OpenBLAS runs much faster than triangular solves.
    """
    return square(inverse_root(matrix))


def inverse_root(matrix: Array) -> Array:
    """The first half of `invert`: the upper triangle becomes R, with R Rᵀ the inverse."""
    _inverse_factor(matrix.ctypes.data, len(matrix), len(matrix))
    return matrix


def square(root: Array) -> Array:
    """The second half, also in place."""
    _lauum(b"L", _int(len(root)), root.ctypes.data, _int(len(root)), _int(0))
    mirror(root)
    return root


def _inverse_factor(address: int, size: int, stride: int) -> None:
    """A → L⁻¹ with A = L Lᵀ, in Fortran's view of the memory."""
    lda = _int(stride)
    if size <= _LEAF:
        info = ctypes.c_int(0)
        _potrf(b"L", _int(size), address, lda, ctypes.byref(info))
        if info.value:
            raise NumericalError("the matrix is not positive definite")
        _trtri(b"L", b"N", _int(size), address, lda, ctypes.byref(info))
        return
    half = size // 16 * 8
    below, corner = address + 8 * half, address + 8 * half * (stride + 1)
    n1, n2 = _int(half), _int(size - half)
    _inverse_factor(address, half, stride)
    _trmm(b"R", b"L", b"T", b"N", n2, n1, _ONE, address, lda, below, lda)
    _syrk(b"L", b"N", n2, n1, _MINUS_ONE, below, lda, _ONE, corner, lda)
    _inverse_factor(corner, size - half, stride)
    _trmm(b"R", b"L", b"N", b"N", n2, n1, _ONE, address, lda, below, lda)
    _trmm(b"L", b"L", b"N", b"N", n2, n1, _MINUS_ONE, corner, lda, below, lda)


@kernel
def mirror(matrix: Array) -> None:
    """Copy the upper triangle into the lower."""
    size = len(matrix)
    for j0 in range(0, size, _TILE):
        for i in range(j0 + 1, size):
            for j in range(j0, min(j0 + _TILE, i)):
                matrix[i, j] = matrix[j, i]


@kernel
def transpose(matrix: Array) -> Array:
    rows, columns = matrix.shape
    out = np.empty((columns, rows))
    for j0 in range(0, rows, _TILE):
        for i in range(columns):
            for j in range(j0, min(j0 + _TILE, rows)):
                out[i, j] = matrix[j, i]
    return out


@kernel
def pack(matrix: Array, packed: Array) -> None:
    """Store the upper triangle, row by row."""
    size, at = len(matrix), 0
    for i in range(size):
        source, target = matrix[i, i:], packed[at:]
        for j in range(size - i):
            target[j] = source[j]
        at += size - i


@kernel
def unpack(packed: Array, size: int) -> Array:
    """A matrix with this upper triangle, and zeros below."""
    matrix, at = np.empty((size, size)), 0
    for i in range(size):
        matrix[i, :i] = 0.0
        source, target = packed[at:], matrix[i, i:]
        for j in range(size - i):
            target[j] = source[j]
        at += size - i
    return matrix
