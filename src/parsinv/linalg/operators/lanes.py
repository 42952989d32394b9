"""Runs of `WIDTH` doubles as single values, for use inside kernels.

A sum of such values stays in the processor's registers. A loop over an array's row goes through
memory at every term, which halves the speed of a sparse product.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.datamodel import default_manager, models
from numba.core.extending import intrinsic

WIDTH = 32

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSED = ("contract",)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


default_manager.register(_Lanes, _Model)
_LANES = _Lanes()
_operation: Callable[[Any], Callable[..., Any]] = intrinsic


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    assert (signature.args[0].dtype, signature.args[0].layout) == (types.float64, "C")
    array = context.make_array(signature.args[0])(context, builder, values[0])
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [offset]), _VECTOR.as_pointer())


@_operation
def load(_: Any, array: Any, offset: Any) -> Any:
    """The entries of a contiguous array from the flat index `offset` on. Nothing is checked."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _LANES(array, offset), build


@_operation
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.none(array, offset, lanes), build


@_operation
def repeat(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        index, empty = ir.IntType(32), _VECTOR(ir.Undefined)
        first = builder.insert_element(empty, values[0], index(0))
        return builder.shuffle_vector(first, empty, ir.VectorType(index, WIDTH)([0] * WIDTH))

    return _LANES(types.float64), build


@_operation
def add_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    """total + left · right, lane by lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(values[0], builder.fmul(*values[1:], flags=_FUSED), flags=_FUSED)

    return _LANES(_LANES, _LANES, _LANES), build
