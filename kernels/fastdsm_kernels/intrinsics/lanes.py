"""Four floats as one value, so that a kernel can treat four slots with each instruction.

Numba vectorises only simple loops, and a sweep with sums, maxima and masks is not one. This module
gives it LLVM's vector type instead, with arithmetic and comparisons; a number beside a vector
stands for four copies. LLVM fits the vectors to the CPU, and each lane gets the result that scalar
code would. Wider vectors would be wasted on the short runs of slots that batteries work in.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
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
            first = builder.insert_element(VECTOR(None), number, ir.IntType(32)(0))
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


def _smaller(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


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
def smaller(typing_context: Any, one: Any, other: Any) -> Any:
    return FLOATS(one, other), _on_vectors(_smaller)


@intrinsic
def clipped(typing_context: Any, value: Any, low: Any, high: Any) -> Any:
    def emit(builder: Any, x: Any, least: Any, most: Any) -> Any:
        return _smaller(builder, _larger(builder, x, least), most)

    return FLOATS(value, low, high), _on_vectors(emit)


@intrinsic
def bits(typing_context: Any, mask: Any) -> Any:
    """Return a mask as an integer, with lane k in bit k. It is 0 if no lane is set."""

    def emit(builder: Any, x: Any) -> Any:
        return builder.zext(builder.bitcast(x, _BITS), ir.IntType(64))

    return types.int64(mask), _on_vectors(emit)


def _across_lanes(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        for gap in (2, 1):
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
def smallest(typing_context: Any, value: Any) -> Any:
    return types.float64(value), _across_lanes(_smaller)


@intrinsic
def counting(typing_context: Any, first: Any) -> Any:
    """Return first + k in lane k."""
    steps = VECTOR([float(k) for k in range(LANES)])
    return FLOATS(first), _on_vectors(lambda builder, x: builder.fadd(x, steps))


@intrinsic
def last_lane(typing_context: Any, value: Any) -> Any:
    """Return the last lane's value in every lane."""
    return FLOATS(value), _on_vectors(lambda builder, x: _shuffle(builder, x, x, [3] * LANES))


@intrinsic
def running_sum(typing_context: Any, value: Any, decay: Any) -> Any:
    """Return y with y[k] = value[k] + decay * y[k - 1], where y[-1] is 0."""

    def emit(builder: Any, x: Any, rate: Any) -> Any:
        for picks in ([4, 0, 1, 2], [4, 4, 0, 1]):  # Lane 4 is the first of the zeros.
            x = builder.fadd(x, builder.fmul(rate, _shuffle(builder, x, VECTOR(None), picks)))
            rate = builder.fmul(rate, rate)
        return x

    return FLOATS(value, decay), _on_vectors(emit)
