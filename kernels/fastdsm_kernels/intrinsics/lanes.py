"""Eight floats as one value, so that a kernel can solve eight homes with each instruction.

Numba vectorises only simple loops, and the short cut for plain homes is not one. This module gives
it LLVM's vector type instead, with arithmetic and comparisons; a number beside a vector stands for
eight copies. LLVM splits the vectors to fit the CPU, and each lane gets the result that scalar
code would. Vectors are kept in a sheet: an array of shape (rows, fields, LANES).
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.IntType(LANES)


class _Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(kind.element, LANES))


FLOATS, MASK = _Lanes(ir.DoubleType()), _Lanes(ir.IntType(1))


def _shuffle(builder: Any, one: Any, other: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(ir.IntType(32), LANES)(picks))


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return the arguments, with each number copied into every lane."""
    vectors = []
    for kind, value in zip(signature.args, arguments, strict=True):
        if not isinstance(kind, _Lanes):
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
            value = _shuffle(builder, first, first, [0] * LANES)
        vectors.append(value)
    return vectors


def _define(operation: Any, operand: _Lanes, result: _Lanes, emit: Callable[..., Any]) -> None:
    """Make a Python operator work on lanes."""
    unary = operation in (operator.neg, operator.invert, abs)

    def fits(*kinds: Any) -> Any:
        others = [kind for kind in kinds if kind != operand]
        numbers = all(isinstance(kind, types.Number) for kind in others)
        return result if len(others) < len(kinds) and numbers else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, arguments))

    typer: Callable[..., Any] = (lambda x: fits(x)) if unary else (lambda x, y: fits(x, y))
    type_callable(operation)(lambda context: typer)
    pairs = [(operand, operand), (operand, types.Number), (types.Number, operand)]
    for kinds in [(operand,)] if unary else pairs:
        lower_builtin(operation, *kinds)(lower)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.fcmp_ordered(symbol, x, y)  # NaN compares false.


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


for _name, _emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), FLOATS, FLOATS, getattr(ir.IRBuilder, _emit))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), FLOATS, MASK, _comparison(_symbol))
for _operation in (operator.and_, operator.iand):
    _define(_operation, MASK, MASK, ir.IRBuilder.and_)
for _operation in (operator.or_, operator.ior):
    _define(_operation, MASK, MASK, ir.IRBuilder.or_)
_define(operator.invert, MASK, MASK, ir.IRBuilder.not_)
_define(operator.neg, FLOATS, FLOATS, ir.IRBuilder.fneg)
_define(abs, FLOATS, FLOATS, lambda builder, x: _larger(builder, x, builder.fneg(x)))


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, *call: emit(builder, *_vectors(context, builder, *call))


@intrinsic
def splat(typing_context: Any, number: Any) -> Any:
    return FLOATS(number), _on_vectors(lambda builder, x: x)


@intrinsic
def where(typing_context: Any, mask: Any, yes: Any, no: Any) -> Any:
    return FLOATS(mask, yes, no), _on_vectors(ir.IRBuilder.select)


@intrinsic
def larger(typing_context: Any, one: Any, other: Any) -> Any:
    return FLOATS(one, other), _on_vectors(_larger)


@intrinsic
def clipped(typing_context: Any, value: Any, low: Any, high: Any) -> Any:
    def emit(builder: Any, x: Any, least: Any, most: Any) -> Any:
        x = _larger(builder, x, least)
        return builder.select(builder.fcmp_ordered("<", x, most), x, most)

    return FLOATS(value, low, high), _on_vectors(emit)


@intrinsic
def bits(typing_context: Any, mask: Any) -> Any:
    """Return a mask as an integer, with lane k in bit k. It is 0 if no lane is set."""

    def emit(builder: Any, x: Any) -> Any:
        return builder.zext(builder.bitcast(x, _BITS), ir.IntType(64))

    return types.int64(mask), _on_vectors(emit)


def _across_lanes(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        for gap in (4, 2, 1):
            x = combine(builder, x, _shuffle(builder, x, x, [k ^ gap for k in range(LANES)]))
        return builder.extract_element(x, ir.IntType(32)(0))

    return _on_vectors(emit)


@intrinsic
def total(typing_context: Any, value: Any) -> Any:
    """Add up the lanes, in the same order on every CPU."""
    return types.float64(value), _across_lanes(ir.IRBuilder.fadd)


@intrinsic
def largest(typing_context: Any, value: Any) -> Any:
    return types.float64(value), _across_lanes(_larger)


@intrinsic
def counting(typing_context: Any, first: Any) -> Any:
    """Return first + k in lane k."""
    steps = _VECTOR([float(k) for k in range(LANES)])
    return FLOATS(first), _on_vectors(lambda builder, x: builder.fadd(x, steps))


@intrinsic
def span(typing_context: Any, array: Any, start: Any, mask: Any) -> Any:
    """Return ``array.flat[start + k]`` in each lane k of the mask, and 0 in the others.

    Nothing outside the mask is read. The array is contiguous, and holds float64, uint8 or bool.
    """
    assert array.layout == "C"

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        kind = ir.VectorType(context.get_data_type(array.dtype), LANES)
        place = builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())
        call = [place, cgutils.int32_t(1), arguments[2], kind(None)]
        name = f"llvm.masked.load.v{LANES}{kind.element.intrinsic_name}.p0"
        load = ir.FunctionType(kind, [value.type for value in call])
        vector = builder.call(cgutils.get_or_insert_function(builder.module, load, name), call)
        return vector if kind == _VECTOR else builder.uitofp(vector, _VECTOR)

    return FLOATS(array, types.intp, MASK), generate


def _cell(context: Any, builder: Any, kind: Any, sheet: Any, row: Any, field: Any) -> Any:
    array = context.make_array(kind)(context, builder, sheet)
    index = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), field)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [index])


@intrinsic
def get(typing_context: Any, sheet: Any, row: Any, field: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_cell(context, builder, sheet, *arguments), align=8)

    return FLOATS(sheet, types.intp, types.intp), generate


@intrinsic
def put(typing_context: Any, sheet: Any, row: Any, field: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _cell(context, builder, sheet, *arguments[:3]), align=8)

    return types.void(sheet, types.intp, types.intp, FLOATS), generate


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    for gap in (1, 2, 4):
        low = [k if not k & gap else LANES + k - gap for k in range(LANES)]
        high = [k + gap if not k & gap else LANES + k for k in range(LANES)]
        vectors = [
            _shuffle(builder, vectors[i & ~gap], vectors[i | gap], high if i & gap else low)
            for i in range(LANES)
        ]
    return vectors


def _tile(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any, Any]:
    """For eight sheet rows: their cells, and each lane's start in the array and its address."""
    array, starts, sheet, row, field = arguments
    data, starts = (
        context.make_array(kind)(context, builder, value).data
        for kind, value in zip(signature.args, (array, starts), strict=False)
    )
    pointer = ir.VectorType(context.get_data_type(signature.args[0].dtype), LANES).as_pointer()
    steps = [row.type(k) for k in range(LANES)]
    cells = [
        _cell(context, builder, signature.args[2], sheet, builder.add(row, k), field) for k in steps
    ]
    firsts = [builder.load(builder.gep(starts, [k])) for k in steps]
    places = [builder.gep(data, [builder.add(first, row)]) for first in firsts]
    used = [builder.icmp_signed(">=", first, first.type(0)) for first in firsts]
    return cells, used, [builder.bitcast(place, pointer) for place in places]


@intrinsic
def read_tile(
    typing_context: Any, array: Any, starts: Any, sheet: Any, row: Any, field: Any
) -> Any:
    """Set ``sheet[row + i, field, k]`` to ``array.flat[starts[k] + row + i]``, for i below 8.

    A lane whose start is negative gets zeros. The array holds float64 or uint8.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cells, used, places = _tile(context, builder, signature, arguments)
        vectors = []
        for is_used, place in zip(used, places, strict=True):
            safe = builder.select(is_used, place, builder.bitcast(cells[0], place.type))
            vector = builder.load(safe, align=1)
            vector = vector if vector.type == _VECTOR else builder.uitofp(vector, _VECTOR)
            vectors.append(builder.select(is_used, vector, _VECTOR(None)))
        for cell, vector in zip(cells, _transposed(builder, vectors), strict=True):
            builder.store(vector, cell, align=8)

    return types.void(array, starts, sheet, types.intp, types.intp), generate


@intrinsic
def write_tile(
    typing_context: Any, array: Any, starts: Any, sheet: Any, row: Any, field: Any
) -> Any:
    """The reverse of ``read_tile``. A lane whose start is negative is not written."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cells, used, places = _tile(context, builder, signature, arguments)
        vectors = _transposed(builder, [builder.load(cell, align=8) for cell in cells])
        for is_used, place, vector in zip(used, places, vectors, strict=True):
            with builder.if_then(is_used):
                if array.dtype != types.float64:
                    vector = builder.fptoui(vector, ir.VectorType(ir.IntType(8), LANES))
                builder.store(vector, place, align=1)

    return types.void(array, starts, sheet, types.intp, types.intp), generate
