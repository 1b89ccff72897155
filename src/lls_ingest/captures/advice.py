"""Says why a capture gave no frame, by the most certain evidence first."""

from collections import Counter

from lls_ingest.captures.chunks import Tally
from lls_ingest.captures.forms import TEXT
from lls_ingest.captures.probe import Probe
from lls_ingest.messages import Message, joined

_STRETCHED = frozenset(octet for octet in range(256) if "010" not in f"{octet:08b}" and "101" not in f"{octet:08b}")
"""A port that is set faster than the sensor samples each bit more than once, so no bit stands alone in its bytes."""
_CONVINCING_SHARE = 0.9
_CONVINCING_BYTES = 16


def why_no_frames(found: Probe, tally: Tally) -> str:
    unwrapper = found.unwrapper
    if tally.cut_packets:
        return Message(
            "No frame was found. The packets were cut at {snap_bytes:,} bytes: capture with -s 0.",
            snap_bytes=tally.snap_bytes,
        )
    if not unwrapper.bytes_in.total():
        return Message("No frame was found. {why}", why=_why_no_data(tally))
    if any(each.chosen and not unwrapper.bytes_out[sender] for sender, each in unwrapper.envelopes.items()):
        return Message(
            "No frame was found. The modem is there and the sensor is silent: check its power and the serial cable."
        )
    if distances := found.sync_distances:
        shares = (
            Message("{size} bytes {share:.1%}", size=size, share=count / distances.total())
            for size, count in distances.most_common(3)
        )
        return Message(
            "No good frame was found. The sync words EB 90 stand {distances} apart, "
            "and the standard's frames have 82 or 88 bytes. Either the sensor sends another format, "
            "or the modem has an envelope that we do not know: put it in transparent mode.",
            distances=joined(", ", shares),
        )
    if tally.form == TEXT:
        return Message(
            "No frame was found. This is text, and no hex dump that we know. Save the bytes as they are, or in hex."
        )
    if _has_stretched_bits(found.octets):
        return Message(
            "No frame was found. The bytes look like those of a serial port that is set too fast: check the baud rate."
        )
    return Message(
        "No frame was found, nor any run of sync words EB 90. Check that these are the sensor's bytes. "
        "If the modem encodes or encrypts the data, put it in transparent mode."
    )


def _why_no_data(tally: Tally) -> str:
    if tally.skipped:
        return Message("All that the file holds was skipped, for the reasons above.")
    if tally.packets is None:
        return Message("The file holds no data.")
    if tally.packets:
        return Message(
            "None of the {packets:,} packets carries data: check that the sensor sends, and capture for longer.",
            packets=tally.packets,
        )
    return Message(
        "The capture holds no packet: check its interface and filter, and that the sensor's packets reach this host."
    )


def _has_stretched_bits(octets: Counter[int]) -> bool:
    stretched = sum(octets[each] for each in _STRETCHED)
    return len(octets) > 2 and stretched >= max(_CONVINCING_BYTES, _CONVINCING_SHARE * octets.total())
