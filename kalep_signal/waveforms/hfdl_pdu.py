"""As much of an HFDL burst's PDU as shows where its CRCs lie."""

import binascii

import numpy as np

_SQUITTER_BYTES = 66
_CRC_BYTES, _CRC_RESIDUE = 2, 0x1D0F


def passes_crc(pdu: bytes) -> bool:
    """A squitter has one CRC. Any other PDU has one after its header, and one in each LPDU that the header lists."""
    first = 0
    for size in _parts(pdu.ljust(256, b"\0")):  # no header is longer
        if len(part := pdu[first : first + size]) < size or not _ends_in_its_crc(part):
            return False
        first += size
    return True


def _parts(pdu: bytes) -> list[int]:
    """The size of each. A header states that of an LPDU less one."""
    if not pdu[0] & 1:
        return [_SQUITTER_BYTES]
    if pdu[0] & 2:  # from an aircraft
        lpdus = pdu[6 : 6 + (pdu[0] >> 2 & 15)]
        header = 6 + len(lpdus)
    else:
        header, lpdus = 2, b""
        for _ in range((pdu[0] >> 4 & 7) + 1):  # each aircraft that it is for
            count = pdu[header + 1] >> 4
            lpdus += pdu[header + 2 : header + 2 + count]
            header += 2 + count
    return [header + _CRC_BYTES, *(size + 1 for size in lpdus)]


def _ends_in_its_crc(part: bytes) -> bool:
    """X.25's CRC takes each byte's lowest bit first, and `binascii` its highest."""
    mirrored = np.packbits(np.unpackbits(np.frombuffer(part, np.uint8), bitorder="little"))
    return binascii.crc_hqx(mirrored.tobytes(), 0xFFFF) == _CRC_RESIDUE
