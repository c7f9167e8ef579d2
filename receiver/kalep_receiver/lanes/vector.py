"""A Numba type for a vector of 16 numbers, so that kernels read like scalar code.

`view(array)` sees a C-contiguous array whose last axis has 16 entries as an array of such vectors, unchecked. In
memory a complex vector is 16 real parts and then 16 imaginary ones. `broadcast(array)` sees each number of an
ordinary array as a vector that has it in all lanes.

Vectors take arithmetic, `<`, `>`, `==`, `abs`, `min` and `max`, also with plain numbers. Integer ones take `&`, `|`,
`<<` and `>>`. Storing a complex vector in a real array keeps its real part. LLVM lowers them to whatever the CPU has.
This module and `intrinsics.py` alone know about LLVM.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

Lanes: TypeAlias = Any  # one number for each lane; exists only in compiled code
View: TypeAlias = Any  # an array of Lanes
Parts: TypeAlias = list[Any]  # in LLVM: the real vector, and the imaginary one if there is one

INT32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.is_complex = dtype, isinstance(dtype, types.Complex)
        self.part = dtype.underlying_float if self.is_complex else dtype
        super().__init__(f"Lanes({dtype})")


class _View(types.Type):
    def __init__(self, dtype: Any, ndim: int, stored_lanes: int) -> None:
        self.dtype, self.ndim, self.stored_lanes = dtype, ndim, stored_lanes
        self.item = Vector(dtype) if ndim == 1 else _View(dtype, ndim - 1, stored_lanes)
        super().__init__(f"View({dtype}, {ndim}, {stored_lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        part = ir.VectorType(manager.lookup(kind.part).get_value_type(), LANES)
        super().__init__(manager, kind, ir.ArrayType(part, 2) if kind.is_complex else part)


@register_model(_View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, kind: _View) -> None:
        members = [("data", types.CPointer(kind.dtype)), ("strides", types.UniTuple(types.intp, kind.ndim))]
        super().__init__(manager, kind, members)


def splat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.VectorType(scalar.type, LANES)(ir.Undefined), scalar, INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INT32, LANES)(None))


def parts_of(context: Any, builder: Any, value: Any, kind: Any, part: Any) -> Parts:
    """A vector or a plain number, as vectors of the type `part`."""
    if isinstance(kind, Vector):
        return [builder.extract_value(value, i) for i in (0, 1)] if kind.is_complex else [value]
    if isinstance(kind, types.Complex):
        halves = (builder.extract_value(value, i) for i in (0, 1))
        return [splat(builder, context.cast(builder, half, kind.underlying_float, part)) for half in halves]
    return [splat(builder, context.cast(builder, value, kind, part))]


def joined(builder: Any, parts: Parts) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def padded(parts: Parts, count: int) -> Parts:
    return [*parts, parts[0].type(None)][:count]


def common_vector(*kinds: Any) -> Vector | None:
    """The type of an operation's result, if there is a vector among its operands and they agree in precision."""
    vectors = [kind for kind in kinds if not isinstance(kind, types.Number)]
    if not all(isinstance(kind, Vector) for kind in vectors) or len({kind.part for kind in vectors}) != 1:
        return None
    if any(isinstance(getattr(kind, "dtype", kind), types.Complex) for kind in kinds):
        return Vector(types.complex64 if vectors[0].part == types.float32 else types.complex128)
    return vectors[0]


def _binary(functions: list[Any], emit: Callable[[Any, Parts, Parts], Parts], result: Vector | None = None) -> None:
    def typer(left: Any, right: Any) -> Any:
        return common_vector(left, right) and (result or common_vector(left, right))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = next(kind.part for kind in signature.args if isinstance(kind, Vector))
        operands = (parts_of(context, builder, *pair, part) for pair in zip(values, signature.args, strict=True))
        return joined(builder, emit(builder, *operands))

    for function in functions:
        type_callable(function)(lambda context: typer)
        for kinds in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
            lower_builtin(function, *kinds)(lower)


def _unary(function: Any, emit: Callable[[Any, Any], Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = parts_of(context, builder, values[0], signature.args[0], None)
        return joined(builder, [emit(builder, part) for part in parts])

    type_callable(function)(lambda context: lambda value: common_vector(value))
    lower_builtin(function, Vector)(lower)


def _is_integer(value: Any) -> bool:
    return isinstance(value.type.element, ir.IntType)


def _apply(builder: Any, name: str, x: Any, y: Any) -> Any:
    return getattr(builder, name)(x, y) if _is_integer(x) else getattr(builder, f"f{name}")(x, y, flags=("contract",))


def _add(builder: Any, x: Parts, y: Parts) -> Parts:
    shared = [_apply(builder, "add", *pair) for pair in zip(x, y, strict=False)]
    return shared + x[len(shared) :] + y[len(shared) :]


def _subtract(builder: Any, x: Parts, y: Parts) -> Parts:
    shared = [_apply(builder, "sub", *pair) for pair in zip(x, y, strict=False)]
    return shared + x[len(shared) :] + [builder.fneg(part) for part in y[len(shared) :]]


def _multiply(builder: Any, x: Parts, y: Parts) -> Parts:
    products = [_apply(builder, "mul", first, second) for first in x for second in y]
    if len(products) < 4:
        return products
    return [_apply(builder, "sub", products[0], products[3]), _apply(builder, "add", products[1], products[2])]


def _compare(relation: str) -> Callable[[Any, Parts, Parts], Parts]:
    return lambda b, x, y: [(b.icmp_signed if _is_integer(x[0]) else b.fcmp_ordered)(relation, *x, *y)]


def integers_like(vector: Any) -> Any:
    return ir.VectorType(ir.IntType(32 if vector.type.element == ir.FloatType() else 64), LANES)


def _clear_sign(builder: Any, value: Any) -> Any:
    integers = integers_like(value)
    magnitude = builder.and_(builder.bitcast(value, integers), integers((1 << integers.element.width - 1) - 1))
    return builder.bitcast(magnitude, value.type)


_binary([operator.add, operator.iadd], _add)
_binary([operator.sub, operator.isub], _subtract)
_binary([operator.mul, operator.imul], _multiply)
_binary([operator.truediv], lambda b, x, y: [b.fdiv(part, *y) for part in x])
_binary([operator.and_], lambda b, x, y: [b.and_(*x, *y)])
_binary([operator.or_], lambda b, x, y: [b.or_(*x, *y)])
_binary([operator.lshift], lambda b, x, y: [b.shl(*x, *y)])
_binary([operator.rshift], lambda b, x, y: [b.lshr(*x, *y)])
for _function, _relation in (operator.lt, "<"), (operator.gt, ">"), (operator.eq, "=="):
    _binary([_function], _compare(_relation), Vector(types.boolean))
# Both return their second argument where the first is NaN.
_binary([min], lambda b, x, y: [b.select(*_compare("<")(b, x, y), *x, *y)])
_binary([max], lambda b, x, y: [b.select(*_compare(">")(b, x, y), *x, *y)])
_unary(operator.neg, lambda b, x: b.fneg(x))
_unary(abs, _clear_sign)


def _make_view(builder: Any, data: Any, strides: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [data, cgutils.pack_array(builder, strides)])


def _view_of(array: Any, kind: _View) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        strides = [context.get_constant(types.intp, kind.stored_lanes)]
        for size in reversed(cgutils.unpack_tuple(builder, source.shape)[1 : kind.ndim]):
            strides.insert(0, builder.mul(strides[0], size))
        return _make_view(builder, source.data, strides)

    return (kind(array), lower) if array.layout == "C" else None


@intrinsic
def view(typer: Any, array: Any) -> Any:
    """The array as vectors. The caller keeps the array alive."""
    return _view_of(array, _View(array.dtype, array.ndim - 1, LANES))


@intrinsic
def view_from(typer: Any, array: Any, start: Any) -> Any:
    """A one-dimensional array, from any place on, as vectors."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return _make_view(builder, builder.gep(data, [values[1]]), [context.get_constant(types.intp, LANES)])

    return _View(array.dtype, 1, LANES)(array, types.intp), lower


@intrinsic
def vectors(typer: Any, row: Any, start: Any) -> Any:
    """A row of complex64, from any place on, as real vectors that hold eight numbers each: I, Q, I, Q, ..."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.gep(context.make_array(row)(context, builder, values[0]).data, [values[1]])
        parts = builder.bitcast(first, ir.FloatType().as_pointer())
        return _make_view(builder, parts, [context.get_constant(types.intp, LANES)])

    is_row = row.dtype == types.complex64 and row.layout == "C"
    return (_View(types.float32, 1, LANES)(row, types.intp), lower) if is_row else None


@intrinsic
def broadcast(typer: Any, array: Any) -> Any:
    """For reading only."""
    return _view_of(array, _View(array.dtype, array.ndim, 1))


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, list[Any]]:
    """The address of `view[index]`, and the view's strides."""
    strides = cgutils.unpack_tuple(builder, builder.extract_value(values[0], 1))
    strides[-1] = strides[-1].type(signature.args[0].stored_lanes)
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.extract_value(values[0], 0), [builder.mul(index, strides[0])]), strides


def _addresses(context: Any, builder: Any, address: Any, vector: Vector) -> list[Any]:
    first = builder.bitcast(address, context.get_value_type(Vector(vector.part)).as_pointer())
    return [builder.gep(first, [INT32(i)]) for i in range(1 + vector.is_complex)]


@type_callable(operator.getitem)
def _type_load(context: Any) -> Any:
    return lambda vectors, index: vectors.item if isinstance(vectors, _View) else None


@lower_builtin(operator.getitem, _View, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, strides = _locate(context, builder, signature, values)
    item = signature.return_type
    if len(strides) > 1:
        return _make_view(builder, address, strides[1:])
    if signature.args[0].stored_lanes == 1:
        return joined(builder, parts_of(context, builder, builder.load(address), item.dtype, item.part))
    return joined(builder, [builder.load(part, align=4) for part in _addresses(context, builder, address, item)])


@type_callable(operator.setitem)
def _type_store(context: Any) -> Any:
    return lambda vectors, index, value: types.none if isinstance(vectors, _View) else None


@lower_builtin(operator.setitem, _View, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item = signature.args[0].item
    addresses = _addresses(context, builder, _locate(context, builder, signature, values)[0], item)
    parts = padded(parts_of(context, builder, values[2], signature.args[2], item.part), len(addresses))
    for part, address in zip(parts, addresses, strict=True):
        builder.store(part, address, align=4)
    return context.get_dummy_value()
