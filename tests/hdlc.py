"""AX.25 a bit at a time, as its standard tells it: an oracle that shares nothing with the receiver's deframer."""

import numpy as np

FLAG = "01111110"


def _crc(bits):
    register = 0xFFFF
    for bit in bits:
        register = register >> 1 ^ (0x8408 if (register ^ int(bit)) & 1 else 0)
    return "".join(str(1 ^ register >> place & 1) for place in range(16))


def ui_frame(text, source="N0CALL", ssid=7):
    def address(name, last):
        return bytes(2 * ord(letter) for letter in name.ljust(6)) + bytes([last])

    return address("CQ", 0x60) + address(source, 0x61 + 2 * ssid) + b"\x03\xf0" + text


def stuffed(frame):
    bits = "".join(f"{byte:08b}"[::-1] for byte in frame)
    return (bits + _crc(bits)).replace("11111", "111110")


def on_air(frames, is_scrambled=True, flags=8, nrzi=True):
    """With so many flags before each frame, and four or more at each end."""
    bits = [*map(int, FLAG * 4 + "".join(FLAG * flags + stuffed(frame) for frame in frames) + FLAG * 4)]
    if is_scrambled:
        sent = [0] * 17
        for bit in bits:
            sent.append(bit ^ sent[-12] ^ sent[-17])
        bits = sent[17:]
    return (np.cumsum(1 - np.array(bits)) % 2 if nrzi else np.array(bits)).astype(np.uint8)


def valid_frames(bits, is_scrambled=True):
    """Those with a right CRC in an NRZI stream, without it."""
    plain = bits[17:] ^ bits[5:-12] ^ bits[:-17] if is_scrambled else bits
    for between in "".join(map(str, (plain[1:] == plain[:-1]).astype(int))).split(FLAG):
        frame = between.replace("111110", "11111")
        if len(frame) % 8 == 0 and len(frame) >= 136 and _crc(frame[:-16]) == frame[-16:]:
            yield bytes(int(frame[first : first + 8][::-1], 2) for first in range(0, len(frame) - 16, 8))


def from_kiss(stream):
    """The data frames."""
    parts = (part[1:] for part in stream.split(b"\xc0") if part[:1] == b"\0")
    return [part.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb") for part in parts]
