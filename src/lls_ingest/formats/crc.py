"""The catalogued CRC-8s, for many rows at once.

A CRC is that of as many zero bytes, XOR a term for each byte that depends only on the byte's value and its
distance from the end. So one table of terms serves every length and offset, and no byte waits for another.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.layout import LAYOUTS, Rows

Octets = NDArray[np.uint8]
_LONGEST = max(layout.size for layout in LAYOUTS.values())
_PADDED_WIDTH = 32
"""NumPy copies table entries of this size much faster than those of 20 bytes."""


class _Model(NamedTuple):
    polynomial: int
    initial: int = 0
    final_xor: int = 0
    is_reflected: bool = False


_CATALOGUE = {
    "smbus": _Model(0x07),
    "maxim-dow": _Model(0x31, is_reflected=True),
    "autosar": _Model(0x2F, 0xFF, 0xFF),
    "bluetooth": _Model(0xA7, is_reflected=True),
    "cdma2000": _Model(0x9B, 0xFF),
    "darc": _Model(0x39, is_reflected=True),
    "dvb-s2": _Model(0xD5),
    "gsm-a": _Model(0x1D),
    "gsm-b": _Model(0x49, 0x00, 0xFF),
    "hitag": _Model(0x1D, 0xFF),
    "i-432-1": _Model(0x07, 0x00, 0x55),
    "i-code": _Model(0x1D, 0xFD),
    "lte": _Model(0x9B),
    "mifare-mad": _Model(0x1D, 0xC7),
    "nrsc-5": _Model(0x31, 0xFF),
    "opensafety": _Model(0x2F),
    "rohc": _Model(0x07, 0xFF, is_reflected=True),
    "sae-j1850": _Model(0x1D, 0xFF, 0xFF),
    "tech-3250": _Model(0x1D, 0xFF, is_reflected=True),
    "wcdma": _Model(0x9B, is_reflected=True),
}
CRC_NAMES = tuple(_CATALOGUE)


def crc(name: str, covered: Rows) -> Octets:
    terms, of_zeros = _tables(name)
    length = covered.shape[1]
    starts = np.arange(length - 1, -1, -1, dtype=np.uint16) * 256
    result: Octets = np.bitwise_xor.reduce(terms.reshape(-1).take(covered + starts), axis=1) ^ of_zeros[length]
    return result


def every_crc(covered: Rows, offsets: int) -> Octets:
    """By row, entry of `CRC_NAMES`, and the number of first bytes left out, which is below `offsets`."""
    terms, of_zeros = _joint_tables()
    running = np.zeros((len(covered), _PADDED_WIDTH), np.uint8)
    result = np.empty((len(covered), len(CRC_NAMES), offsets), np.uint8)
    for distance, offset in enumerate(reversed(range(covered.shape[1]))):
        running ^= terms[distance].take(covered[:, offset], axis=0)
        if offset < offsets:
            result[:, :, offset] = running[:, : len(CRC_NAMES)] ^ of_zeros[distance + 1]
    return result


@cache
def _tables(name: str) -> tuple[Octets, Octets]:
    """The terms by distance and value, and the CRC of zero bytes by their number."""
    model, values = _CATALOGUE[name], np.arange(256, dtype=np.uint8)
    mirror = np.packbits(np.unpackbits(values), bitorder="little") if model.is_reflected else values
    step = values
    for _ in range(8):
        step = (step << 1) ^ (step >> 7) * np.uint8(model.polynomial)
    registers = [values]
    for _ in range(_LONGEST):
        registers.append(step[registers[-1]])
    after_zeros = mirror[np.array(registers)]
    return np.ascontiguousarray(after_zeros[1:, mirror]), after_zeros[:, model.initial] ^ np.uint8(model.final_xor)


@cache
def _joint_tables() -> tuple[Octets, Octets]:
    terms, of_zeros = (np.stack(tables, axis=-1) for tables in zip(*map(_tables, CRC_NAMES), strict=True))
    return np.pad(terms, [(0, 0), (0, 0), (0, _PADDED_WIDTH - len(CRC_NAMES))]), of_zeros
