"""What is wrong with records that are each valid: one id in two places, or a position that cannot be meant."""

from lls_ingest.formats.metadata import StationMetadata
from lls_ingest.messages import Message
from lls_ingest.metadata.document import Document, Entry
from lls_ingest.metadata.units import HEIGHT_ADVICE

_SAME_SITE_DEGREES = 0.01
_HIGHEST_M = 8849
_HIGHEST_IN_THE_EAST_M, _EAST_FROM = 4000, 106
"""No summit of China east of 106°E is higher."""


def check_entries(document: Document) -> None:
    _check_repeats(document)
    _check_places(document)
    _check_elevations(document)


def _check_repeats(document: Document) -> None:
    """Records with different dates are a station's history. Without dates, nothing says which place is right."""
    seen: dict[tuple[str, object], Entry] = {}
    for entry in document.entries:
        record = entry.record
        first = seen.setdefault((record.station_id, record.reported_at), entry)
        if first is entry:
            continue
        twice = Message("{station_id} also stands on {place}", station_id=record.station_id, place=first.place)
        apart = max(abs(record.longitude - first.record.longitude), abs(record.latitude - first.record.latitude))
        if record == first.record:
            document.warn(entry.place, Message("{twice}, with the same values", twice=twice))
        elif "reported_at" in entry.stated or apart <= _SAME_SITE_DEGREES:
            document.warn(entry.place, Message("{twice}, with other values: this later one is in force", twice=twice))
        else:
            document.fault(
                entry.place,
                Message(
                    "{twice}, with another position and no date: remove one, or date them in a column Date (编报日期)",
                    twice=twice,
                ),
            )


def _check_places(document: Document) -> None:
    abroad = [entry for entry in document.entries if not _in_china(entry.record.longitude, entry.record.latitude)]
    for entry in abroad:
        record = entry.record
        outside = Message(
            "{station_id} at longitude {longitude}, latitude {latitude} is far outside China",
            station_id=record.station_id,
            longitude=record.longitude,
            latitude=record.latitude,
        )
        if _in_china(record.latitude, record.longitude):
            document.warn(
                entry.place,
                Message("{outside}, and fits when they are swapped: check the order of the columns", outside=outside),
            )
        elif len(abroad) < len(document.entries) / 2:
            document.warn(entry.place, Message("{outside}, unlike most of the others", outside=outside))


def _check_elevations(document: Document) -> None:
    """One height that no land has is a slip. Many, in whole numbers with no unit, are tenths of a metre."""
    entries = [entry for entry in document.entries if entry.record.elevation_m is not None]
    too_high = [entry for entry in entries if _is_too_high(entry.record)]
    are_tenths = len(too_high) > len(entries) / 50 and not any(entry.has_sure_elevation for entry in entries)
    for entry in too_high:
        problem = Message(
            "{station_id} at {elevation_m} m is higher than any land there",
            station_id=entry.record.station_id,
            elevation_m=entry.record.elevation_m,
        )
        if are_tenths:
            raise document.refusal(
                entry.place,
                Message(
                    "{problem}, so the elevations may be in 0.1 m: {height_advice}",
                    problem=problem,
                    height_advice=HEIGHT_ADVICE,
                ),
            )
        document.warn(entry.place, problem)


def _is_too_high(record: StationMetadata) -> bool:
    is_eastern = record.longitude > _EAST_FROM and _in_china(record.longitude, record.latitude)
    return (record.elevation_m or 0) > (_HIGHEST_IN_THE_EAST_M if is_eastern else _HIGHEST_M)


def _in_china(longitude: float, latitude: float) -> bool:
    return 73 <= longitude <= 136 and 3 <= latitude <= 54
