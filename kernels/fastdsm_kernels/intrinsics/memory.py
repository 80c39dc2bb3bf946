"""Move lanes to and from the rows of tables and of contiguous 2-D arrays.

Like Numba's own indexing, these check their bounds only under ``NUMBA_BOUNDSCHECK=1``.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from fastdsm_kernels.intrinsics.lanes import FLOATS, LANES, MASK, VECTOR
from fastdsm_kernels.intrinsics.table import layout_of


def _address(context: Any, builder: Any, kind: Any, arguments: Any, mask: Any = None) -> Any:
    """Point at ``array[row, column:]``. With a mask, only the lanes in it need exist."""
    data, rows, columns, stride = layout_of(context, builder, kind, arguments[0])
    row, column = arguments[1:3]
    for k in range(LANES * bool(context.enable_boundscheck)):
        used = cgutils.true_bit if mask is None else builder.extract_element(mask, row.type(k))
        with builder.if_then(used):
            cgutils.do_boundscheck(context, builder, row, rows, 0)
            cgutils.do_boundscheck(context, builder, builder.add(column, row.type(k)), columns, 1)
    first = builder.gep(data, [builder.add(builder.mul(row, stride), column)], inbounds=True)
    vector = ir.VectorType(context.get_data_type(getattr(kind, "dtype", types.float64)), LANES)
    return builder.bitcast(first, vector.as_pointer()), vector


def _as_floats(builder: Any, vector: Any) -> Any:
    return vector if vector.type == VECTOR else builder.uitofp(vector, VECTOR)


@intrinsic
def get(typing_context: Any, array: Any, row: Any, column: Any) -> Any:
    """Return ``array[row, column + k]`` in lane k. The array holds floats or booleans."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, _ = _address(context, builder, array, arguments)
        return _as_floats(builder, builder.load(address, align=1))

    return FLOATS(array, types.intp, types.intp), generate


@intrinsic
def get_some(typing_context: Any, array: Any, row: Any, column: Any, mask: Any) -> Any:
    """As ``get``, but the lanes outside the mask are not read, and hold 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, vector = _address(context, builder, array, arguments, arguments[3])
        call = [address, cgutils.int32_t(1), arguments[3], vector(None)]
        name = f"llvm.masked.load.v{LANES}{vector.element.intrinsic_name}.p0"
        load = ir.FunctionType(vector, [value.type for value in call])
        function = cgutils.get_or_insert_function(builder.module, load, name)
        return _as_floats(builder, builder.call(function, call))

    return FLOATS(array, types.intp, types.intp, MASK), generate


@intrinsic
def put(typing_context: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Set ``array[row, column + k]`` to lane k."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, array, arguments)[0], align=8)

    return types.void(array, types.intp, types.intp, FLOATS), generate
