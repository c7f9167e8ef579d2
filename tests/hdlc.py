"""AX.25 frames from a G3RUH-scrambled NRZI stream, for scoring a satellite's recording."""

import binascii
import re

import numpy as np


def valid_frames(bits):
    plain = bits[17:] ^ bits[5:-12] ^ bits[:-17]
    text = "".join(map(str, (plain[1:] == plain[:-1]).astype(int)))
    for stuffed in re.split("0111111(?=0)", text):
        frame = stuffed[1:].replace("111110", "11111")
        if len(frame) % 8 == 0 and len(frame) >= 136:
            data = np.packbits(np.array(list(frame), int)).tobytes()  # mirrored bytes suit an unmirrored CRC
            if binascii.crc_hqx(data, 0xFFFF) == 0x1D0F:
                yield data
