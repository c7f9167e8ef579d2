"""What vectors can do beyond Python's operators. To a real vector, `conj` and `real` do nothing."""

import platform
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kalep_receiver.lanes.vector import (
    INT32,
    LANES,
    Parts,
    Vector,
    common_vector,
    integers_like,
    joined,
    padded,
    parts_of,
    splat,
)


def _on_parts(result: Vector, kinds: tuple[Any, ...], emit: Callable[..., Parts]) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (parts_of(context, builder, *pair, result.part) for pair in zip(values, kinds, strict=True))
        return joined(builder, emit(builder, *operands))

    return result(*kinds), lower


@intrinsic
def where(typer: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Lane by lane, `chosen if mask else otherwise`. One of the two may be a plain number."""
    result = common_vector(chosen, otherwise)
    assert result is not None
    count = 1 + result.is_complex

    def emit(builder: Any, mask: Parts, *choices: Parts) -> Parts:
        return [builder.select(*mask, *pair) for pair in zip(*(padded(each, count) for each in choices), strict=True)]

    return _on_parts(result, (mask, chosen, otherwise), emit)


@intrinsic
def conj(typer: Any, x: Any) -> Any:
    return _on_parts(x, (x,), lambda builder, parts: [parts[0], *map(builder.fneg, parts[1:])])


@intrinsic
def real(typer: Any, x: Any) -> Any:
    return _on_parts(Vector(x.part), (x,), lambda builder, parts: parts[:1])


@intrinsic
def imag(typer: Any, x: Any) -> Any:
    return _on_parts(Vector(x.part), (x,), lambda builder, parts: padded(parts, 2)[1:])


@intrinsic
def compose(typer: Any, re: Any, im: Any) -> Any:
    """The complex vector with these parts."""
    result = common_vector(re, types.complex64)
    assert result is not None
    return _on_parts(result, (re, im), lambda builder, first, second: first + second)


@intrinsic
def to_float(typer: Any, integers: Any, like: Any) -> Any:
    """In the precision of the real vector `like`."""
    return _on_parts(like, (integers, like), lambda builder, x, model: [builder.sitofp(*x, model[0].type)])


@intrinsic
def low_bits(typer: Any, value: Any) -> Any:
    """The lowest 32 bits of a float's own pattern."""

    def emit(builder: Any, x: Parts) -> Parts:
        pattern = builder.bitcast(*x, integers_like(*x))
        return [builder.trunc(pattern, ir.VectorType(INT32, pattern.type.count))]

    return _on_parts(Vector(types.int32), (value,), emit)


@intrinsic
def tag(typer: Any, value: Any, label: Any, mask: Any) -> Any:
    """The value with its lowest bits (`mask`) replaced by an integer label, which then survives `min` and `max`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers = integers_like(values[0])
        label, mask = (splat(builder, builder.trunc(number, integers.element)) for number in values[1:])
        cleared = builder.and_(builder.bitcast(values[0], integers), builder.not_(mask))
        return builder.bitcast(builder.or_(cleared, label), values[0].type)

    return value(value, types.int64, types.int64), lower


@intrinsic
def split_exponent(typer: Any, value: Any) -> Any:
    """The integer n and `value / 2 ** n`, which is from 1 to 2, for a positive value."""
    mantissa, bias = (23, 127) if value.dtype == types.float32 else (52, 1023)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, integers = values[0].type, integers_like(values[0])
        pattern = builder.bitcast(values[0], integers)
        exponent = builder.sub(builder.lshr(pattern, integers(mantissa)), integers(bias))
        rest = builder.bitcast(builder.sub(pattern, builder.shl(exponent, integers(mantissa))), vector)
        return context.make_tuple(builder, signature.return_type, [builder.sitofp(exponent, vector), rest])

    return types.UniTuple(value, 2)(value), lower


@intrinsic
def transpose(typer: Any, source: Any, source_step: Any, target: Any, target_step: Any) -> Any:
    """Sixteen real vectors, a step apart from the start of one view, become the lanes of sixteen in another."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.get_value_type(source.item).as_pointer()

        def addresses(vectors: Any, step: Any) -> list[Any]:
            first = builder.bitcast(builder.extract_value(vectors, 0), pointer)
            return [builder.gep(first, [builder.mul(step, step.type(i))]) for i in range(LANES)]

        rows = [builder.load(address, align=4) for address in addresses(*values[:2])]
        half = LANES // 2
        zips = [
            ir.VectorType(INT32, LANES)([side + i // 2 + i % 2 * LANES for i in range(LANES)]) for side in (0, half)
        ]
        for _ in range(4):  # each perfect shuffle moves one bit of the lane's index into the row's
            rows = [builder.shuffle_vector(rows[i], rows[i + half], zipped) for i in range(half) for zipped in zips]
        for row, address in zip(rows, addresses(*values[2:]), strict=True):
            builder.store(row, address, align=4)
        return context.get_dummy_value()

    return types.none(source, types.intp, target, types.intp), lower


@intrinsic
def split_power(typer: Any, exponent: Any) -> Any:
    """`2 ** n` and `exponent - n` for an integer n within 1/2 of the exponent, which lies in the type's range."""
    mantissa, bias = (23, 127) if exponent.dtype == types.float32 else (52, 1023)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, integers = values[0].type, integers_like(values[0])
        # Adding this rounds to an integer and leaves it, biased, in the lowest bits.
        rounder = splat(builder, vector.element(float((1 << mantissa) + bias)))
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
            register = cgutils.alloca_once(builder, INT32)
            address = builder.bitcast(register, cgutils.voidptr_t)
            kind = ir.FunctionType(ir.VoidType(), [address.type])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.stmxcsr"), [address])
            flag = builder.select(values[0], INT32(0x8000), INT32(0))
            builder.store(builder.or_(builder.and_(builder.load(register), INT32(0x7FFF)), flag), register)
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.ldmxcsr"), [address])
        return context.get_dummy_value()

    return types.none(types.boolean), lower
