"""The one validator. It rejects what the standard forbids, and passes what the standard leaves open."""

from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.arithmetic import byte_at
from lls_ingest.formats.checksum import Checksums
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import TERMINATOR
from lls_ingest.formats.masks import as_mask, is_all
from lls_ingest.messages import Message


class Reason(StrEnum):
    """Why bytes are not a good frame. These words appear in the log and in quarantine."""

    TERMINATOR = "terminator"
    CHECKSUM = "checksum"
    TIME = "time"
    STROKE_TYPE = "stroke_type"
    POSITION = "position"
    CUT = "cut"
    OTHER_KIND = "other_kind"
    UNKNOWN_KIND = "unknown_kind"
    NOISE = "noise"


VERDICTS = (None, *Reason)
"""What the codes that `validate` returns stand for."""
GOOD = VERDICTS.index(None)


def validate(frames: Frames, rule: Checksums) -> NDArray[np.uint8]:
    """Each frame's verdict, as an index into `VERDICTS`. Of the checks that fail, the lowest here gives the reason."""
    checks = (
        (Reason.POSITION, frames.has_real_position()),
        (Reason.STROKE_TYPE, frames.has_real_stroke_type()),
        (Reason.TIME, frames.has_real_time()),
        (Reason.CHECKSUM, rule.accepts(frames)),
        (Reason.TERMINATOR, as_mask(byte_at(frames.rows, -1) == TERMINATOR)),
    )
    verdicts = np.frombuffer(bytearray((GOOD,)) * len(frames.rows), np.uint8)
    for reason, passed in checks:
        if not is_all(passed):
            verdicts[~passed] = VERDICTS.index(reason)
    return verdicts


class FrameError(ValueError):
    """Bytes that should be a good frame are not. `offset` is their place in the file, if there is one."""

    def __init__(self, message: str, reason: Reason, offset: int = 0) -> None:
        super().__init__(message, reason, offset)
        self.reason = reason
        self.offset = offset

    def __str__(self) -> str:
        return str(self.args[0])


EXPLANATIONS = {
    Reason.TERMINATOR: Message("the frame does not end in 0D"),
    Reason.CHECKSUM: Message("the checksum does not fit the rule"),
    Reason.TIME: Message("the date or time is impossible"),
    Reason.STROKE_TYPE: Message("the stroke type is outside 1-4"),
    Reason.POSITION: Message("the position is off the globe"),
    Reason.CUT: Message("the frame is cut short"),
    Reason.OTHER_KIND: Message("frame kind 2 has no layout in the standard"),
    Reason.UNKNOWN_KIND: Message("the frame kind is not in the standard"),
    Reason.NOISE: Message("these bytes belong to no frame"),
}
