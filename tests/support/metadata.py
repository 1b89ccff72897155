"""Metadata documents, built as text so that tests do not lean on our own writers."""

BASIC = {
    "StationID": "54511",
    "StationName": "北京",
    "Longitude": "116.4690",
    "Latitude": "39.8067",
    "Elevation": "25.0",
    "Date": "20171030151500",
    "Environment": "无遮挡电磁干扰",
}
INSTRUMENT = {
    "FrequencyBand": "VLF",
    "LightningType": "1",
    "CDate": "20080808",
    "Model": "FL20080707",
    "Manufacturer": "HYSB",
    "EBM": "EBM20080707",
    "PBM": "PBM20080707",
    "EBSN": "EBSN20080707",
    "PBSN": "PBSN20080707",
    "VDate": "20171030",
    "License": "HYSB-8.2.4-14 2",
    "Power": "2",
    "Communication": "UDP",
    "IP": "172.18.11.68",
}
SAMPLE = BASIC | INSTRUMENT
"""The values of annex B."""
DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'


def _document(records, opening, record, section, item, closing):
    lines = [DECLARATION, opening]
    for changes in records or [{}]:
        lines.append(record[0])
        for name, values in (("BasicInformation", BASIC), ("LightningInstrument", INSTRUMENT)):
            items = [item.format(tag, changes.get(tag, value)) for tag, value in values.items()]
            lines += [section[0].format(name), *items, section[1].format(name)]
        lines.append(record[1])
    return "\n".join([*lines, closing, ""])


def plain(*records):
    """Each record is what differs from the sample. The first one's StationID is on line 5."""
    tags = ("<StationMetadata>", "</StationMetadata>"), ("<{}>", "</{}>"), "<{0}>{1}</{0}>"
    return _document(records, "<LLSStationMetadata>", *tags, "</LLSStationMetadata>")


def annex_b(*records):
    opening = '<schema xmlns="http://www.w3.org/2001/XMLSchema"><Elements Name="LLSStationMetadata">'
    record = '<Element Name = "StationMetadata">', "</Element>"
    item = '<ElementItem Name="{}" Tpye="string" >{}</ElementItem>'
    return _document(
        records, opening, record, ('<ElementType Name="{}">', "</ElementType>"), item, "</Elements></schema>"
    )


def station_list(*stations):
    """Each station is an id, a name and a position."""
    rows = [f"{station_id},{name},{longitude},{latitude}" for station_id, name, (longitude, latitude) in stations]
    return "\n".join(["区站号,台站名称,台站经度,台站纬度", *rows, ""])
