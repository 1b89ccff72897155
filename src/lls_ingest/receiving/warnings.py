"""What the log says about frames that were rejected, flagged or dropped."""

from functools import partial

from lls_ingest.formats.beijing import timestamp
from lls_ingest.formats.checksum import REAL_MASK, fit_masks, names_in
from lls_ingest.formats.codec import decode_records
from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.digits import UNREADABLE
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import LAYOUTS, SYNC, Integers, Mask
from lls_ingest.formats.masks import is_any
from lls_ingest.formats.validation import EXPLANATIONS, Reason
from lls_ingest.ingest.framer import Rejected, Sender
from lls_ingest.logs.throttle import Throttle
from lls_ingest.totals import Totals

_SAMPLE_BYTES = 88


class FrameWarnings:
    def __init__(self, checksum: str, totals: Totals) -> None:
        self._checksum, self._totals, self._dropped_before = checksum, totals, 0
        self._throttle = Throttle()

    def rejected(self, pieces: list[Rejected]) -> None:
        firsts: dict[Reason, Rejected] = {}
        for piece in pieces:
            firsts.setdefault(piece.reason, piece)
        for piece in firsts.values():
            self._throttle.lazy_warning("bytes_rejected", piece.reason, partial(self._describe_rejected, piece))

    def archived(
        self, frames: Frames, clock_is_off: Mask, streams: Integers, senders: list[Sender], arrival_s: float
    ) -> None:
        def describe(flagged: Mask, **more: object) -> dict[str, object]:
            first = int(flagged.argmax())
            (record,) = decode_records(frames.take([first]))
            who = {"sender": str(senders[streams[first]]), "longitude": record.longitude, "latitude": record.latitude}
            return {"frames": int(flagged.sum()), "frame_time": record.time_iso, **who, **more}

        if is_any(clock_is_off):
            self._totals.frames_clock_off += int(clock_is_off.sum())
            advice = "check the sensor's clock and this host's; the frames are in the arrival day's file"
            fields = partial(describe, clock_is_off, arrival=timestamp(arrival_s), advice=advice)
            self._throttle.lazy_warning("clock_warning", None, fields)
        if is_any(unreadable := frames.digit_values == UNREADABLE):
            self._totals.frames_unreadable += int(unreadable.sum())
            field = frames.layout.digit_field
            raw = frames.fields[field][unreadable.argmax()].tobytes().hex()
            self._throttle.lazy_warning("field_unreadable", field, partial(describe, unreadable, field=field, hex=raw))

    def dropped(self) -> None:
        if frames := self._totals.frames_dropped - self._dropped_before:
            self._dropped_before += frames
            advice = "the buffer is full: make room on the archive's disk"
            self._throttle.warning("frames_dropped", frames=frames, advice=advice)

    def _describe_rejected(self, piece: Rejected) -> dict[str, object]:
        fields: dict[str, object] = {
            "reason": piece.reason.value,
            "explanation": EXPLANATIONS[piece.reason],
            "sender": str(piece.sender),
            "bytes": len(piece.raw),
            "hex": piece.raw[:_SAMPLE_BYTES].hex(),
        }
        if piece.reason is Reason.CHECKSUM:
            rows = LAYOUTS[FrameKind(piece.raw[len(SYNC)])].rows(piece.raw)
            fields |= {"rule": self._checksum, "rules_that_fit": names_in(fit_masks(rows)[0] & REAL_MASK)}
        return fields
