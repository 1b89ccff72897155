"""Questions to a mask, for the way of a batch. NumPy's own forms cost several times as much on a frame or two."""

import numpy as np

from lls_ingest.formats.layout import Integers, Mask

_NO, _YES = np.frombuffer(b"\0", bool), np.frombuffer(b"\1", bool)
"""Shared by all lone frames, and so read-only."""


def as_mask(truths: Mask | bool) -> Mask:
    """Of what a rule has answered."""
    return _YES if truths is True else _NO if truths is False else truths


def is_any(mask: Mask) -> bool:
    return mask is not _NO and b"\1" in mask.tobytes()


def is_all(mask: Mask) -> bool:
    return mask is _YES or b"\0" not in mask.tobytes()


def indexes_of(mask: Mask) -> Integers:
    return mask.nonzero()[0]


def filled(length: int, value: bool) -> Mask:
    """Read-only."""
    return (_YES if value else _NO) if length == 1 else np.frombuffer(bytes((value,)) * length, bool)
