"""Says why a capture gave no frame, by the most certain evidence first."""

from collections import Counter

from lls_ingest.captures.chunks import Tally
from lls_ingest.captures.forms import TEXT
from lls_ingest.captures.probe import Probe

_STRETCHED = frozenset(octet for octet in range(256) if "010" not in f"{octet:08b}" and "101" not in f"{octet:08b}")
"""A port that is set faster than the sensor samples each bit more than once, so no bit stands alone in its bytes."""
_CONVINCING_SHARE = 0.9
_CONVINCING_BYTES = 16


def why_no_frames(found: Probe, tally: Tally) -> str:
    unwrapper = found.unwrapper
    if tally.cut_packets:
        return f"No frame was found. The packets were cut at {tally.snap_bytes:,} bytes: capture with -s 0."
    if not unwrapper.bytes_in.total():
        return f"No frame was found. {_why_no_data(tally)}"
    if any(each.chosen and not unwrapper.bytes_out[sender] for sender, each in unwrapper.envelopes.items()):
        return "No frame was found. The modem is there and the sensor is silent: check its power and the serial cable."
    if distances := found.sync_distances:
        shares = (f"{size} bytes {count / distances.total():.1%}" for size, count in distances.most_common(3))
        return (
            f"No good frame was found. The sync words EB 90 stand {', '.join(shares)} apart, and the standard's frames "
            "have 82 or 88 bytes. Either the sensor sends another format, or the modem has an envelope that we do not "
            "know: put it in transparent mode."
        )
    if tally.form == TEXT:
        return "No frame was found. This is text, and no hex dump that we know. Save the bytes as they are, or in hex."
    if _has_stretched_bits(found.octets):
        return (
            "No frame was found. The bytes look like those of a serial port that is set too fast: check the baud rate."
        )
    return (
        "No frame was found, nor any run of sync words EB 90. Check that these are the sensor's bytes. If the modem "
        "encodes or encrypts the data, put it in transparent mode."
    )


def _why_no_data(tally: Tally) -> str:
    if tally.skipped:
        return "All that the file holds was skipped, for the reasons above."
    if tally.packets is None:
        return "The file holds no data."
    if tally.packets:
        return (
            f"None of the {tally.packets:,} packets carries data: check that the sensor sends, and capture for longer."
        )
    return "The capture holds no packet: check its interface and filter, and that the sensor's packets reach this host."


def _has_stretched_bits(octets: Counter[int]) -> bool:
    stretched = sum(octets[each] for each in _STRETCHED)
    return len(octets) > 2 and stretched >= max(_CONVINCING_BYTES, _CONVINCING_SHARE * octets.total())
