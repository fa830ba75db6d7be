"""Short vectors of float32 for numba kernels, which LLVM maps to any processor's SIMD.

numba's own vectoriser gives up on stencils, recurrences and table look-ups, which are most of the
solver. Vectors take + − * / with each other and with numbers. Nothing here checks bounds: an
index counts elements from an array's start, and `PaddedGrid` keeps stencils inside it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FEATURES = getattr(config, "CPU_FEATURES", None)  # where numba is told what to compile for
_FEATURES = get_host_cpu_features() if _FEATURES is None else _FEATURES
LANES = 16 if "+avx512f" in _FEATURES else 8
_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FAST = ("contract", "nsz")


class _Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"float32x{lanes}")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_FLOAT, vector.lanes))  # type: ignore[no-untyped-call]


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    """A vector as it is, or a number in every lane."""
    if isinstance(kind, _Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, kind, types.float32), _INT(0)
    )
    return _shuffle(builder, first, empty, [0] * vector.lanes)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Of the element that a call's first two arguments, an array and an index, name."""
    array, index = signature.args[:2]
    data = context.make_array(array)(context, builder, args[0]).data
    return builder.gep(data, [context.cast(builder, args[1], index, types.intp)])


def _require_plain(array: Any) -> None:
    if array.dtype != types.float32 or array.layout != "C":
        raise TypeError(f"vectors need a contiguous float32 array, not {array}")


def _binary(function: Any, build: Any) -> Any:
    """Teach numba `function` on vectors; `build` makes the instruction."""

    @type_callable(function)
    def _(_context: Any) -> Any:
        return lambda a, b: next((x for x in (a, b) if isinstance(x, _Vector)), None)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return build(
            builder, *(_spread(context, builder, *p, signature.return_type) for p in pairs)
        )

    for kinds in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        lower_builtin(function, *kinds)(lower)
    return function


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    for _prefix in "", "i":
        _binary(
            getattr(operator, _prefix + _name),
            lambda builder, a, b, name=_instruction: getattr(builder, name)(a, b, flags=_FAST),
        )


def at_least(value: Any, floor: Any) -> Any:
    """The larger in each lane; NaN gives the floor."""


def at_most(value: Any, ceiling: Any) -> Any:
    """The smaller in each lane; NaN gives the ceiling."""


_binary(at_least, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_binary(at_most, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _loader(lanes: int) -> Any:
    def typing(_typer: Any, array: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointer = ir.VectorType(_FLOAT, lanes).as_pointer()
            address = builder.bitcast(_address(context, builder, signature, args), pointer)
            return builder.load(address, align=4)

        _require_plain(array)
        return _Vector(lanes)(array, index), build

    return intrinsic(typing)


def _zeros(lanes: int) -> Any:
    def typing(_typer: Any) -> Any:
        return _Vector(lanes)(), lambda *_: ir.Constant(ir.VectorType(_FLOAT, lanes), None)

    return intrinsic(typing)


load4, load8, load = _loader(4), _loader(8), _loader(LANES)  # (array, index)
zeros4, zeros8, zeros = _zeros(4), _zeros(8), _zeros(LANES)


def _store(_typer: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), align=4)

    _require_plain(array)
    return types.void(array, index, vector), build


def _sqrt(_typer: Any, vector: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        name = f"llvm.sqrt.v{vector.lanes}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return vector(vector), build


def _total(_typer: Any, vector: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        value, lanes = args[0], vector.lanes
        while lanes := lanes // 2:
            halves = (list(range(first, first + lanes)) for first in (0, lanes))
            value = builder.fadd(*(_shuffle(builder, value, value, half) for half in halves))
        return builder.extract_element(value, _INT(0))

    return types.float32(vector), build


def _rearranger(source: Callable[[int, int], int]) -> Any:
    """Lane k of the two results together is lane `source(k, lanes)` of the two arguments."""

    def typing(_typer: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            order = [source(k, a.lanes) for k in range(2 * a.lanes)]
            parts = [
                _shuffle(builder, args[0], args[1], order[k : k + a.lanes]) for k in (0, a.lanes)
            ]
            return context.make_tuple(builder, signature.return_type, parts)

        return types.UniTuple(a, 2)(a, b), build

    return intrinsic(typing)


def _interpolate(context: Any, builder: Any, signature: Any, args: Any, columns: int) -> Any:
    """Each column's values and each one's slopes, from a table of that many columns."""
    origin, positions = _address(context, builder, signature, args), args[2]
    lanes, two_rows = positions.type.count, ir.VectorType(_FLOAT, 2 * columns).as_pointer()
    whole = builder.fptosi(positions, ir.VectorType(_INT, lanes))
    starts = builder.mul(whole, ir.Constant(whole.type, [columns] * lanes))
    parts = []
    for lane in range(lanes):
        address = builder.gep(origin, [builder.extract_element(starts, _INT(lane))])
        parts.append(builder.load(builder.bitcast(address, two_rows), align=4))

    def shuffled(order: range) -> list[Any]:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        return [_shuffle(builder, a, b, list(order)) for a, b in pairs]

    while parts[0].type.count < lanes:  # join them into whole vectors,
        parts = shuffled(range(2 * parts[0].type.count))
    for _ in range(columns.bit_length()):  # and transpose those, by sorting even from odd
        parts = shuffled(range(0, 2 * lanes, 2)) + shuffled(range(1, 2 * lanes, 2))
    share = builder.fsub(positions, builder.sitofp(whole, positions.type))
    lows = parts[:columns]
    rises = [builder.fsub(high, low) for low, high in zip(lows, parts[columns:], strict=True)]
    values = [
        builder.fadd(low, builder.fmul(share, rise, flags=_FAST), flags=_FAST)
        for low, rise in zip(lows, rises, strict=True)
    ]
    return values, rises


def _look_up(_typer: Any, table: Any, start: Any, position: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values, rises = _interpolate(context, builder, signature, args, 1)
        return context.make_tuple(builder, signature.return_type, values + rises)

    _require_plain(table)
    return types.UniTuple(position, 2)(table, start, position), build


def _look_up4(_typer: Any, table: Any, start: Any, position: Any) -> Any:
    four = types.UniTuple(position, 4)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = _interpolate(context, builder, signature, args, 4)
        tuples = [context.make_tuple(builder, four, vectors) for vectors in both]
        return context.make_tuple(builder, signature.return_type, tuples)

    _require_plain(table)
    return types.UniTuple(four, 2)(table, start, position), build


store: Any = intrinsic(_store)  # (array, index, vector)
sqrt: Any = intrinsic(_sqrt)
total: Any = intrinsic(_total)  # the sum of the lanes
# (a, b) -> a0 b0 a1 b1 ... as two vectors, and back
interleave = _rearranger(lambda k, lanes: k // 2 + k % 2 * lanes)
deinterleave = _rearranger(lambda k, lanes: k % lanes * 2 + k // lanes)
# (table, start, positions) -> interpolated values and their slopes; positions must be in range
look_up: Any = intrinsic(_look_up)
look_up4: Any = intrinsic(_look_up4)  # likewise, as two tuples, from a table of [nodes, 4]
