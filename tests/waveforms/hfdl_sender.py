"""An HFDL transmitter that shares no code with kalep's: bit by bit, with shift registers and a table."""

import cmath
import math

import numpy as np

RATE_HZ = 9000
M1_STARTS = {
    (300, "short"): 0,
    (600, "short"): 10,
    (1200, "short"): 41,
    (1800, "short"): 51,
    (300, "long"): 116,
    (600, "long"): 31,
    (1200, "long"): 21,
    (1800, "long"): 64,
}
EIGHTHS = {
    1: {"0": 0, "1": 4},
    2: {"00": 0, "01": 2, "11": 4, "10": 6},
    3: {"000": 0, "001": 1, "011": 2, "010": 3, "110": 4, "111": 5, "101": 6, "100": 7},
}


def _signs(digits, count):
    return [-1 if bit == "1" else 1 for bit in f"{int(digits, 16):0{count}b}"]


A, M1 = _signs("2dde3a2b81ecc49cf9046a9b4a16197f", 127), _signs("3055a4a791a87f76f4597c40cd8e75c2", 127)
PROBE, SCRAMBLER = _signs("9af", 15), _signs("131bc4250f8c15efcd6aec996e2368", 120)


def capacity(bit_rate, interleave):
    return (round(bit_rate * (1.8 if interleave == "short" else 4.2)) - 6) // 8


def _coded(payload, count, copies):
    register, number = 0, int.from_bytes(payload, "little")
    for place in range(count):
        register = register >> 1 | (number >> place & 1) << 6
        for taps in 0b1011011, 0b1111001:
            yield from [(register & taps).bit_count() % 2] * copies


def _interleaved(bits, column_step):
    table, row, column = {}, 0, 0
    for count, bit in enumerate(bits):
        table[row, count // 40] = bit
        row = (row + 9) % 40
    for count in range(len(table)):
        yield str(table[count % 40, column])
        column = (column - column_step + (count % 40 == 39)) % (len(table) // 40)


def symbols(payload, bit_rate, interleave):
    seconds, column_step = (1.8, 17) if interleave == "short" else (4.2, 23)
    coded = _coded(payload, round(bit_rate * seconds), 2 if bit_rate == 300 else 1)
    sent, width = "".join(_interleaved(coded, column_step)), math.ceil(bit_rate / 600)
    burst = [1] * 448 + A + A + [M1[(M1_STARTS[bit_rate, interleave] + n) % 127] for n in range(142)] + PROBE * 9
    for n in range(len(sent) // width):
        eighths = EIGHTHS[width][sent[n * width : (n + 1) * width]]
        burst.append(cmath.rect(SCRAMBLER[n % 120], eighths * math.pi / 4))
        burst += PROBE * (n % 30 == 29)
    return np.array(burst, complex)


def audio(sent, rng, snr_db=22, echo=(3, 0.5j), offset_hz=-23):
    """Upper-sideband audio, with an echo at that delay in symbols and of that gain. The SNR is Es/N0."""
    impulses = np.kron(np.pad(sent, 400), np.eye(RATE_HZ // 1800)[0])
    impulses = (impulses + echo[1] * np.roll(impulses, echo[0] * RATE_HZ // 1800)) / math.hypot(1, abs(echo[1]))
    slope = (np.abs(np.fft.fftfreq(len(impulses), 1800 / RATE_HZ)) - 0.345) / 0.31
    shaped = np.fft.ifft(np.fft.fft(impulses) * np.cos(np.pi / 2 * slope.clip(0, 1))) * math.sqrt(2 * RATE_HZ / 1800)
    carrier = np.exp(2j * np.pi * (1440 + offset_hz) / RATE_HZ * np.arange(len(shaped)))
    return 0.2 * ((shaped * carrier).real + rng.normal(0, math.sqrt(10 ** (-snr_db / 10) / 2), len(shaped)))
