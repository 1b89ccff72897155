"""What the log says about frames that were rejected, flagged or dropped."""

from functools import partial

from lls_ingest.formats.beijing import timestamp
from lls_ingest.formats.checksum import count_fits
from lls_ingest.formats.codec import decode_records
from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.layout import LAYOUTS, SYNC
from lls_ingest.formats.validation import EXPLANATIONS, Reason
from lls_ingest.ingest.framer import Rejected
from lls_ingest.logs.throttle import Throttle
from lls_ingest.receiving.pipeline import Flagged, Outcome

_SAMPLE_BYTES = 88


class FrameWarnings:
    def __init__(self, checksum: str) -> None:
        self._checksum = checksum
        self._throttle = Throttle()

    def rejected(self, pieces: list[Rejected]) -> None:
        firsts: dict[Reason, Rejected] = {}
        for piece in pieces:
            firsts.setdefault(piece.reason, piece)
        for piece in firsts.values():
            self._throttle.lazy_warning("bytes_rejected", piece.reason, partial(self._describe_rejected, piece))

    def flagged(self, outcome: Outcome, arrival_s: float) -> None:
        for flagged in outcome.clock_off:
            advice = "check the sensor's clock and this host's; the frames are in the arrival day's file"
            describe = partial(_describe_flagged, flagged, arrival=timestamp(arrival_s), advice=advice)
            self._throttle.lazy_warning("clock_warning", None, describe)
        for flagged in outcome.unreadable:
            field = flagged.first.layout.digit_field
            raw = flagged.first.fields[field].tobytes().hex()
            self._throttle.lazy_warning(
                "field_unreadable", field, partial(_describe_flagged, flagged, field=field, hex=raw)
            )

    def dropped(self, frames: int) -> None:
        if frames:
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
            fields |= {"rule": self._checksum, "rules_that_fit": list(count_fits(rows))}
        return fields


def _describe_flagged(flagged: Flagged, **more: object) -> dict[str, object]:
    (record,) = decode_records(flagged.first)
    return {
        "frames": flagged.frames,
        "sender": str(flagged.sender),
        "frame_time": record.time_iso,
        "longitude": record.longitude,
        "latitude": record.latitude,
        **more,
    }
