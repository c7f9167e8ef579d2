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
    """The value with its lowest bits (`mask`) replaced by integer labels, which then survive `min` and `max`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers, labels, mask = integers_like(values[0]), values[1], values[2]
        if not isinstance(label, Vector):
            labels = splat(builder, builder.trunc(labels, integers.element))
        mask = splat(builder, builder.trunc(mask, integers.element))
        cleared = builder.and_(builder.bitcast(values[0], integers), builder.not_(mask))
        return builder.bitcast(builder.or_(cleared, labels), values[0].type)

    return value(value, label if isinstance(label, Vector) else types.int64, types.int64), lower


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


def _shuffling(places: list[int]) -> Any:
    """An intrinsic whose lanes are these places in two real vectors laid end to end."""

    @intrinsic
    def shuffle(typer: Any, first: Any, second: Any) -> Any:
        pattern = ir.VectorType(INT32, LANES)(places)
        return _on_parts(first, (first, second), lambda builder, x, y: [builder.shuffle_vector(*x, *y, pattern)])

    return shuffle


evens = _shuffling([2 * i for i in range(LANES)])
odds = _shuffling([2 * i + 1 for i in range(LANES)])
even_pairs = _shuffling([2 * i - i % 2 for i in range(LANES)])
odd_pairs = _shuffling([2 * i - i % 2 + 2 for i in range(LANES)])
crossed = _shuffling([i + 1 if i % 2 == 0 else LANES + i - 1 for i in range(LANES)])  # first[1], second[0], ...


@intrinsic
def permute(typer: Any, source: Any, lanes: Any) -> Any:
    """Lane i is lane `lanes[i]` of the source, which has single precision. Only the lowest four bits count."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        features = context.codegen().magic_tuple()[2].split(",")
        emit = _permute_512 if "+avx512f" in features else _permute_256 if "+avx2" in features else _permute_by_lane
        parts = parts_of(context, builder, values[0], source, source.part)
        return joined(builder, [emit(builder, part, values[1]) for part in parts])

    return source(source, lanes), lower


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _permute_512(builder: Any, source: Any, lanes: Any) -> Any:
    return _call(builder, "llvm.x86.avx512.permvar.sf.512", source, lanes)


def _permute_256(builder: Any, source: Any, lanes: Any) -> Any:
    def halves(vector: Any) -> list[Any]:
        return [builder.shuffle_vector(vector, vector, ir.VectorType(INT32, 8)([*range(i, i + 8)])) for i in (0, 8)]

    results = []
    for wanted in halves(lanes):
        low, high = (_call(builder, "llvm.x86.avx2.permps", half, wanted) for half in halves(source))
        is_high = builder.icmp_signed("!=", builder.and_(wanted, wanted.type(8)), wanted.type(0))
        results.append(builder.select(is_high, high, low))
    return builder.shuffle_vector(*results, ir.VectorType(INT32, LANES)([*range(LANES)]))


def _permute_by_lane(builder: Any, source: Any, lanes: Any) -> Any:
    result, lanes = source, builder.and_(lanes, lanes.type(LANES - 1))
    for lane in map(INT32, range(LANES)):
        result = builder.insert_element(
            result, builder.extract_element(source, builder.extract_element(lanes, lane)), lane
        )
    return result


@intrinsic
def first_lane(typer: Any, vector: Any) -> Any:
    """Of a real vector, as a plain number."""
    return vector.dtype(vector), lambda context, builder, _, values: builder.extract_element(values[0], INT32(0))


@intrinsic(prefer_literal=True)
def swap(typer: Any, vector: Any, distance: Any) -> Any:
    """Lane i is lane i ^ distance of a real vector. The distance must be a constant."""
    if not isinstance(distance, types.IntegerLiteral):
        return None
    pattern = ir.VectorType(INT32, LANES)([i ^ distance.literal_value for i in range(LANES)])
    return vector(vector, distance), lambda _, builder, __, values: builder.shuffle_vector(
        values[0], values[0], pattern
    )
