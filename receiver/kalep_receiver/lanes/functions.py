"""Elementary functions on lanes, good to about 1e-7."""

from kalep_receiver.lanes.compiler import inline
from kalep_receiver.lanes.intrinsics import conj, crossed, first_lane, real, split_exponent, split_power, swap, where
from kalep_receiver.lanes.vector import Lanes, View

HUGE = 1e30  # a cost that nothing real reaches, and that still adds up without overflow


@inline
def _split_exp(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A power of two p, and even and odd parts, such that e ** x = p * (even + odd)."""
    power, f = split_power(x * 1.4426950408889634)
    square = f * f
    even = (1.0 + square * 0.2402265076) + square * square * (0.0096180567 + square * 0.0001546144)
    odd = f * 0.6931471880 + f * square * (0.0555032721 + square * 0.0013400428)
    return power, even, odd


@inline
def exp(x: Lanes) -> Lanes:
    """e ** x for x <= 0, never below e ** -80."""
    power, even, odd = _split_exp(max(x, -80.0))
    return power * (even + odd)


@inline
def cosh_and_sinh(x: Lanes) -> tuple[Lanes, Lanes]:
    """For |x| <= 80."""
    power, even, odd = _split_exp(x)
    up, down = power * 0.5, 0.5 / power
    return (up + down) * even + (up - down) * odd, (up - down) * even + (up + down) * odd


@inline
def _log_of_ratio(ratio: Lanes) -> Lanes:
    """ln((1 + ratio) / (1 - ratio)), for a ratio from 0 to 1/3."""
    square = ratio * ratio
    return ratio * (2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9 + square * 0.2)))))


@inline
def log(x: Lanes) -> Lanes:
    """ln(x) for x > 0."""
    exponent, rest = split_exponent(x)
    return exponent * 0.6931471805599453 + _log_of_ratio((rest - 1.0) / (rest + 1.0))


@inline
def log_add(a: Lanes, b: Lanes) -> Lanes:
    """ln(e ** a + e ** b)."""
    small = exp(-abs(a - b))
    return max(a, b) + _log_of_ratio(small / (2.0 + small))


@inline
def dot(a: Lanes, b: Lanes) -> Lanes:
    """Re(a conj(b))."""
    return real(a * conj(b))


@inline
def power_of(value: complex) -> float:
    """Of a plain number."""
    return value.real * value.real + value.imag * value.imag


@inline
def scaled(value: complex, factor: float) -> complex:
    """A plain number. Numba would make the factor complex first, and take twice the work."""
    return complex(value.real * factor, value.imag * factor)


@inline
def pick(vectors: View, index: Lanes, count: int) -> Lanes:
    """`vectors[index]`, where each lane has an index of its own. Faster than a gather for small counts."""
    result = vectors[0]
    for i in range(1, count):
        result = where(index == i, vectors[i], result)
    return result


@inline
def total(x: Lanes) -> float:
    """The sum of the lanes."""
    x += swap(x, 8)
    x += swap(x, 4)
    x += swap(x, 2)
    return first_lane(x + swap(x, 1))


@inline
def least(x: Lanes) -> Lanes:
    """The smallest lane, in all lanes."""
    x = min(x, swap(x, 8))
    x = min(x, swap(x, 4))
    x = min(x, swap(x, 2))
    return min(x, swap(x, 1))


@inline
def times_j(pairs: Lanes) -> Lanes:
    """For eight complex numbers that lie in a real vector as I, Q, I, Q."""
    return crossed(-pairs, pairs)


@inline
def cos_and_sin(x: Lanes) -> tuple[Lanes, Lanes]:
    """For |x| <= 4, by way of the half angle."""
    s = x * x * 0.25
    cos = 1.0 + s * (-1 / 2 + s * (1 / 24 + s * (-1 / 720 + s * (1 / 40320 + s * (-1 / 3628800 + s * 2.05e-9)))))
    sin = x * (0.5 + s * (-1 / 12 + s * (1 / 240 + s * (-1 / 10080 + s * (1 / 725760 + s * -1.225e-8)))))
    return cos * cos - sin * sin, 2.0 * sin * cos
