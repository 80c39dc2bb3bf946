"""A 2-D array of floats whose rows lie a fixed distance apart, for the household workspace.

A sweep reads a dozen rows at once. In an ordinary array each needs a register for its address and
each index a test for a negative value. Here a row is a constant offset from one pointer. The rows
are long enough for any horizon, and the pages past a row's end are never touched.
"""

from __future__ import annotations

import mmap
import operator
from typing import Any, TypeAlias

import numpy as np
from numba.core import cgutils, types
from numba.core.types.containers import BaseTuple
from numba.core.types.misc import CPointer
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Table: TypeAlias = Any  # Indexed as ``table[row, column]``, in kernels only
STRIDE = 4096 + 8  # One cache line more than a power of two, so that rows fall in different sets


class _TableType(types.Type):
    def __init__(self) -> None:
        super().__init__("Table")


@register_model(_TableType)
class _TableModel(models.StructModel):
    def __init__(self, manager: Any, kind: _TableType) -> None:
        size = types.intp
        members = [("data", CPointer(types.float64)), ("rows", size), ("columns", size)]
        super().__init__(manager, kind, members)


TABLE = _TableType()


def new_table(rows: int) -> np.ndarray:
    """Allocate zeros for ``as_table``. NumPy's own allocator might clear all of the pages."""
    pages = mmap.mmap(-1, 8 * rows * STRIDE, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, np.float64).reshape(rows, STRIDE)


@intrinsic
def as_table(typing_context: Any, array: Any, columns: Any) -> Any:
    """View the first columns of an array from ``new_table``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        table = cgutils.create_struct_proxy(TABLE)(context, builder)
        table.data, table.columns = source.data, arguments[1]
        table.rows = builder.extract_value(source.shape, 0)
        return table._getvalue()

    return TABLE(array, types.intp), generate


def layout_of(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any, Any, Any]:
    """Return the data, rows, columns and stride of a table or of a contiguous 2-D array."""
    if kind == TABLE:
        table = cgutils.create_struct_proxy(TABLE)(context, builder, value=value)
        return table.data, table.rows, table.columns, table.rows.type(STRIDE)
    assert (kind.layout, kind.ndim) == ("C", 2)
    array = context.make_array(kind)(context, builder, value)
    rows, columns = cgutils.unpack_tuple(builder, array.shape)
    return array.data, rows, columns, columns


def _cell(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data, rows, columns, stride = layout_of(context, builder, TABLE, arguments[0])
    row, column = (
        context.cast(builder, index, kind, types.intp)
        for index, kind in zip(
            cgutils.unpack_tuple(builder, arguments[1]), signature.args[1], strict=True
        )
    )
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, row, rows, 0)
        cgutils.do_boundscheck(context, builder, column, columns, 1)
    return builder.gep(data, [builder.add(builder.mul(row, stride), column)], inbounds=True)


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return lambda table, index: types.float64 if table == TABLE else None


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda table, index, value: types.none if table == TABLE else None


@lower_builtin(operator.getitem, TABLE, BaseTuple)
def _getitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_cell(context, builder, signature, arguments))


@lower_builtin(operator.setitem, TABLE, BaseTuple, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    value = context.cast(builder, arguments[2], signature.args[2], types.float64)
    builder.store(value, _cell(context, builder, signature, arguments))
    return context.get_dummy_value()
