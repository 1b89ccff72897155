"""Frames to records and back, by way of tables, so that each field has one decoder and one encoder."""

import warnings
from datetime import datetime
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from lls_ingest.defaults import DEFAULT_CHECKSUM
from lls_ingest.formats.beijing import BEIJING
from lls_ingest.formats.checksum import rule_named
from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.digits import MISSING
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import HEAD_SIZE, LAYOUTS, STROKE, SYNC, ByteOrder, Layout
from lls_ingest.formats.records import Record, Status, Stroke
from lls_ingest.formats.tables import blank_table, decode_table, encode_table
from lls_ingest.formats.times import TIME_DIALECTS, AmbiguousTimeWarning
from lls_ingest.formats.validation import EXPLANATIONS, VERDICTS, FrameError, Reason, validate


def decode(frame: bytes, *, checksum: str = DEFAULT_CHECKSUM) -> Record:
    """The record of exactly one frame, in any byte order and time dialect. Raises `FrameError` if it is not good."""
    layout = _layout_of(bytes(frame))
    frames = Frames.from_rows(layout, layout.rows(frame))
    if reason := VERDICTS[validate(frames, rule_named(checksum))[0]]:
        raise FrameError(EXPLANATIONS[reason], reason)
    if frames.dialects is not None and not frames.time_readings().is_evident[0, frames.dialects[0]]:
        raise FrameError(EXPLANATIONS[Reason.TIME], Reason.TIME)
    warn_of_guesses(frames)
    return decode_records(frames)[0]


def warn_of_guesses(frames: Frames) -> None:
    if frames.guessed is not None and frames.guessed.any():
        name = TIME_DIALECTS[frames.time_dialects()[frames.guessed.argmax()]]
        message = f"a time reads two ways, and nothing tells which is meant: it was read in the dialect {name}"
        warnings.warn(message, AmbiguousTimeWarning, stacklevel=3)


def encode(record: Record, *, byte_order: ByteOrder = "little", checksum: str = DEFAULT_CHECKSUM) -> bytes:
    """The record's frame, with the sub-second and the work status as ASCII digits."""
    if byte_order not in get_args(ByteOrder):
        raise ValueError(f"byte_order must be 'little' or 'big', not {byte_order!r}")
    layout = LAYOUTS[record.kind]
    values = dict(type(record)(**dict(record)))  # Checked again, because `model_copy` checks nothing.
    table = blank_table(layout, 1)
    table["time_utc"] = np.datetime64(int(values.pop("time").timestamp()), "s")
    for name, value in values.items():
        if value is not None:
            try:
                with np.errstate(over="raise"):
                    table[name] = value
            except FloatingPointError:
                raise ValueError(f"{name} = {value} does not fit in a 4-byte float") from None
    return encode_table(layout, table, byte_order, rule_named(checksum)).tobytes()


def decode_records(frames: Frames) -> list[Record]:
    """The records of frames that have passed validation."""
    table = decode_table(frames)
    columns = {name: plain_values(table[name]) for name in table.dtype.names or () if name != "time_utc"}
    columns["time"] = [datetime.fromtimestamp(second, BEIJING) for second in frames.unix_s.tolist()]
    model = Stroke if frames.layout is STROKE else Status
    return [model(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]


def plain_values(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind == "f":
        # By way of text, which gives the shortest decimal: 116.469, not 116.46900177001953.
        return [None if text == "nan" else float(text) for text in column.astype(str).tolist()]
    return [None if value == MISSING else value for value in column.tolist()]


def _layout_of(frame: bytes) -> Layout:
    if not SYNC.startswith(frame[: len(SYNC)]):
        raise FrameError("a frame starts with EB 90", Reason.NOISE)
    if len(frame) < HEAD_SIZE:
        raise FrameError(EXPLANATIONS[Reason.CUT], Reason.CUT)
    kind = frame[len(SYNC)]
    if kind not in LAYOUTS:
        reason = Reason.OTHER_KIND if kind == FrameKind.OTHER else Reason.UNKNOWN_KIND
        raise FrameError(EXPLANATIONS[reason], reason)
    layout = LAYOUTS[FrameKind(kind)]
    if len(frame) != layout.size:
        message = f"a {layout.kind.name.lower()} frame has {layout.size} bytes, not {len(frame)}"
        raise FrameError(message, Reason.CUT if len(frame) < layout.size else Reason.NOISE)
    return layout
