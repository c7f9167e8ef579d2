"""Turn the LLRs of HFDL bursts into bytes, one line of hexadecimal a burst.

kalep rx --profile examples/hfdl.toml --input FILE --llr-out out.f32
python examples/hfdl.py out.f32
"""

import sys

import numpy as np

import kalep

ROWS, COLUMNS = 40, 54
BURST = ROWS * COLUMNS
SCRAMBLER = "+++-++--+++--+----+++-++++-++-+-++++-----+++--+++++-+-+----+"
SCRAMBLER += "------++--+-+--+-+-+---+--++-++--++-+--+---+++-+++--+--+-+++"
CODE = kalep.ConvolutionalCode((0o133, 0o171))


def burst_bytes(llr: np.ndarray) -> bytes:
    llr = llr * np.resize([1 if sign == "+" else -1 for sign in SCRAMBLER], BURST)
    i = np.arange(BURST)
    table = np.empty((ROWS, COLUMNS))
    table[i % ROWS, (i // ROWS - 17 * i) % COLUMNS] = llr
    coded = table[9 * i % ROWS, i // ROWS].reshape(-1, 2).sum(axis=1)  # each coded bit was sent twice
    bits = CODE.decode(coded) < 0
    return np.packbits(bits[: len(bits) // 8 * 8], bitorder="little").tobytes()


def main(path: str) -> None:
    try:
        llr = np.fromfile(path, "<f4")
    except OSError as error:
        sys.exit(f"{path}: {error.strerror}")
    if not len(llr) or len(llr) % BURST:
        sys.exit(f"{path} has {len(llr)} LLRs, and each burst should give {BURST}")
    for burst in llr.reshape(-1, BURST):
        print(burst_bytes(burst).hex())


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
