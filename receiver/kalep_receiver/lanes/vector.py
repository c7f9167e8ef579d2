"""A Numba type for a vector of 16 floats, so that kernels read like scalar code.

`view(array)` sees a C-contiguous array whose last axis has 16 entries as an array of such vectors, unchecked.
Vectors take arithmetic, `<`, `>`, `==`, `abs`, `min` and `max`, also with plain numbers. LLVM lowers them to whatever
the CPU has. This is the only module that knows about LLVM.
"""

import operator
import platform
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

Lanes: TypeAlias = Any  # one float for each lane; exists only in compiled code
View: TypeAlias = Any  # an array of Lanes

_INT32 = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


class _View(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        self.item = _Vector(dtype) if ndim == 1 else _View(dtype, ndim - 1)
        super().__init__(f"View({dtype}, {ndim})")


_MASK = _Vector(types.boolean)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


@register_model(_View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, kind: _View) -> None:
        members = [("data", types.CPointer(kind.dtype)), ("strides", types.UniTuple(types.intp, kind.ndim))]
        super().__init__(manager, kind, members)


def _broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.VectorType(scalar.type, LANES)(ir.Undefined), scalar, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, LANES)(None))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    return value if kind == vector else _broadcast(builder, context.cast(builder, value, kind, vector.dtype))


def _vector_among(*kinds: Any) -> Any:
    vectors = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return vectors.pop() if len(vectors) == 1 and all(isinstance(kind, _Vector) for kind in vectors) else None


def _binary(functions: list[Any], emit: Callable[..., Any], result: _Vector | None = None) -> None:
    def typer(left: Any, right: Any) -> Any:
        return _vector_among(left, right) and (result or _vector_among(left, right))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _vector_among(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair, vector) for pair in pairs))

    for function in functions:
        type_callable(function)(lambda context: typer)
        for kinds in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
            lower_builtin(function, *kinds)(lower)


def _unary(function: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: lambda value: _vector_among(value))
    lower_builtin(function, _Vector)(lambda context, builder, signature, values: emit(builder, *values))


def _integers(vector: Any) -> Any:
    return ir.VectorType(ir.IntType(32 if vector.type.element == ir.FloatType() else 64), LANES)


def _clear_sign(builder: Any, value: Any) -> Any:
    integers = _integers(value)
    magnitude = builder.and_(builder.bitcast(value, integers), integers((1 << integers.element.width - 1) - 1))
    return builder.bitcast(magnitude, value.type)


_FUSED = ("contract",)
_binary([operator.add, operator.iadd], lambda b, x, y: b.fadd(x, y, flags=_FUSED))
_binary([operator.sub, operator.isub], lambda b, x, y: b.fsub(x, y, flags=_FUSED))
_binary([operator.mul, operator.imul], lambda b, x, y: b.fmul(x, y, flags=_FUSED))
_binary([operator.truediv], lambda b, x, y: b.fdiv(x, y))
_binary([operator.lt], lambda b, x, y: b.fcmp_ordered("<", x, y), _MASK)
_binary([operator.gt], lambda b, x, y: b.fcmp_ordered(">", x, y), _MASK)
_binary([operator.eq], lambda b, x, y: b.fcmp_ordered("==", x, y), _MASK)
# Both return their second argument where the first is NaN.
_binary([min], lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
_binary([max], lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
_unary(operator.neg, lambda b, x: b.fneg(x))
_unary(abs, _clear_sign)


@intrinsic
def where(typer: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Lane by lane, `chosen if mask else otherwise`. One of the two may be a plain number."""
    vector = _vector_among(chosen, otherwise)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_as_vector(context, builder, *pair, vector) for pair in pairs))

    return vector(mask, chosen, otherwise), lower


def _make_view(context: Any, builder: Any, kind: _View, data: Any, strides: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [data, cgutils.pack_array(builder, strides)])


@intrinsic
def view(typer: Any, array: Any) -> Any:
    """The array as vectors. The caller keeps the array alive."""
    kind = _View(array.dtype, array.ndim - 1)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        strides = [context.get_constant(types.intp, LANES)]
        for size in reversed(cgutils.unpack_tuple(builder, source.shape)[1:-1]):
            strides.insert(0, builder.mul(strides[0], size))
        return _make_view(context, builder, kind, source.data, strides)

    return (kind(array), lower) if array.layout == "C" else None


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, list[Any]]:
    """The address of `view[index]`, and the view's strides."""
    strides = cgutils.unpack_tuple(builder, builder.extract_value(values[0], 1))
    strides[-1] = strides[-1].type(LANES)
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.extract_value(values[0], 0), [builder.mul(index, strides[0])]), strides


@type_callable(operator.getitem)
def _type_load(context: Any) -> Any:
    return lambda vectors, index: vectors.item if isinstance(vectors, _View) else None


@lower_builtin(operator.getitem, _View, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, strides = _locate(context, builder, signature, values)
    if len(strides) > 1:
        return _make_view(context, builder, signature.return_type, address, strides[1:])
    return builder.load(builder.bitcast(address, context.get_value_type(signature.return_type).as_pointer()), align=4)


@type_callable(operator.setitem)
def _type_store(context: Any) -> Any:
    return lambda vectors, index, value: types.none if isinstance(vectors, _View) else None


@lower_builtin(operator.setitem, _View, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, _ = _locate(context, builder, signature, values)
    value = _as_vector(context, builder, values[2], signature.args[2], signature.args[0].item)
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=4)
    return context.get_dummy_value()


@intrinsic
def tag(typer: Any, value: Any, label: Any, mask: Any) -> Any:
    """The value with its lowest bits (`mask`) replaced by an integer label, which then survives `min` and `max`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers = _integers(values[0])
        label, mask = (_broadcast(builder, builder.trunc(number, integers.element)) for number in values[1:])
        cleared = builder.and_(builder.bitcast(values[0], integers), builder.not_(mask))
        return builder.bitcast(builder.or_(cleared, label), values[0].type)

    return value(value, types.int64, types.int64), lower


@intrinsic
def label_of(typer: Any, value: Any, mask: Any, shift: Any) -> Any:
    """The label of a tagged value, masked and shifted right."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers = _integers(values[0])
        mask, shift = (_broadcast(builder, builder.trunc(number, integers.element)) for number in values[1:])
        label = builder.lshr(builder.and_(builder.bitcast(values[0], integers), mask), shift)
        return builder.sitofp(label, values[0].type)

    return value(value, types.int64, types.int64), lower


@intrinsic
def split_power(typer: Any, exponent: Any) -> Any:
    """`2 ** n` and `exponent - n` for an integer n within 1/2 of the exponent, which lies in the type's range."""
    mantissa, bias = (23, 127) if exponent.dtype == types.float32 else (52, 1023)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, integers = values[0].type, _integers(values[0])
        # Adding this rounds to an integer and leaves it, biased, in the lowest bits.
        rounder = _broadcast(builder, vector.element(float((1 << mantissa) + bias)))
        rounded = builder.fadd(values[0], rounder)
        power = builder.bitcast(builder.shl(builder.bitcast(rounded, integers), integers(mantissa)), vector)
        rest = builder.fsub(values[0], builder.fsub(rounded, rounder))
        return context.make_tuple(builder, signature.return_type, [power, rest])

    return types.UniTuple(exponent, 2)(exponent), lower


@intrinsic
def flush_denormals(typer: Any, enable: Any) -> Any:
    """Round denormal results to zero on this thread, or stop doing so. They are very slow on x86."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if platform.machine().lower() in ("x86_64", "amd64"):
            register = cgutils.alloca_once(builder, _INT32)
            address = builder.bitcast(register, cgutils.voidptr_t)
            kind = ir.FunctionType(ir.VoidType(), [address.type])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.stmxcsr"), [address])
            flag = builder.select(values[0], _INT32(0x8000), _INT32(0))
            builder.store(builder.or_(builder.and_(builder.load(register), _INT32(0x7FFF)), flag), register)
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.ldmxcsr"), [address])
        return context.get_dummy_value()

    return types.none(types.boolean), lower
