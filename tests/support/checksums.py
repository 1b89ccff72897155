"""Every checksum rule, a bit at a time and sharing no code with the package."""

from functools import reduce
from operator import xor

# Polynomial, initial value, reflected, final XOR, and the catalogue's check value: the CRC of "123456789".
CRCS = {
    "autosar": (0x2F, 0xFF, False, 0xFF, 0xDF),
    "bluetooth": (0xA7, 0x00, True, 0x00, 0x26),
    "cdma2000": (0x9B, 0xFF, False, 0x00, 0xDA),
    "darc": (0x39, 0x00, True, 0x00, 0x15),
    "dvb-s2": (0xD5, 0x00, False, 0x00, 0xBC),
    "gsm-a": (0x1D, 0x00, False, 0x00, 0x37),
    "gsm-b": (0x49, 0x00, False, 0xFF, 0x94),
    "hitag": (0x1D, 0xFF, False, 0x00, 0xB4),
    "i-432-1": (0x07, 0x00, False, 0x55, 0xA1),
    "i-code": (0x1D, 0xFD, False, 0x00, 0x7E),
    "lte": (0x9B, 0x00, False, 0x00, 0xEA),
    "maxim-dow": (0x31, 0x00, True, 0x00, 0xA1),
    "mifare-mad": (0x1D, 0xC7, False, 0x00, 0x99),
    "nrsc-5": (0x31, 0xFF, False, 0x00, 0xF7),
    "opensafety": (0x2F, 0x00, False, 0x00, 0x3E),
    "rohc": (0x07, 0xFF, True, 0x00, 0xD0),
    "sae-j1850": (0x1D, 0xFF, False, 0xFF, 0x4B),
    "smbus": (0x07, 0x00, False, 0x00, 0xF4),
    "tech-3250": (0x1D, 0xFF, True, 0x00, 0x97),
    "wcdma": (0x9B, 0x00, True, 0x00, 0x25),
}


def check_byte(body, rule):
    algorithm, _, argument = rule.partition(":")
    if algorithm == "constant":
        return int(argument, 16)
    covered = body[int(argument[0]) :] + b"\r" * argument.endswith("+0d")
    if algorithm.startswith("crc8-"):
        return _crc(covered, *CRCS[algorithm.removeprefix("crc8-")][:4])
    if algorithm == "xor8":
        return reduce(xor, covered, 0)
    total = sum(covered)
    return {"sum8": total, "neg8": -total, "inv8": ~total}[algorithm] & 0xFF


def _crc(covered, polynomial, register, is_reflected, final_xor):
    for octet in covered:
        register ^= _mirrored(octet) if is_reflected else octet
        for _ in range(8):
            register = (register << 1 ^ (polynomial if register & 0x80 else 0)) & 0xFF
    return (_mirrored(register) if is_reflected else register) ^ final_xor


def _mirrored(octet):
    return int(f"{octet:08b}"[::-1], 2)
