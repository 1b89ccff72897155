from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.cli.configuration import settings_for
from lls_ingest.cli.display import print_table, result_stream, warn
from lls_ingest.cli.language import chosen_language, say, screen_language
from lls_ingest.cli.options import Config, Output, output_format
from lls_ingest.errors import OperatorError
from lls_ingest.formats.beijing import BEIJING
from lls_ingest.formats.metadata import ELEMENTS
from lls_ingest.messages import Message, joined
from lls_ingest.metadata.document import Document, Refusal
from lls_ingest.metadata.reading import read_document
from lls_ingest.metadata.station_list import write_csv
from lls_ingest.metadata.store import MetadataStore, Records
from lls_ingest.metadata.units import Angle, Height, Units
from lls_ingest.metadata.workbook import write_workbook
from lls_ingest.metadata.xml_forms import write_annex_b, write_plain
from lls_ingest.stations.locator import Locator, Station

app = typer.Typer(name="metadata", help="Station metadata, and the registry.", no_args_is_help=True)
_LISTED = ("station_id", "name", "longitude", "latitude", "elevation_m", "reported_at", "manufacturer", "model")


def _store(config: Path | None) -> MetadataStore:
    return MetadataStore(ArchiveDirectory.of(settings_for(config)))


def _latest(store: MetadataStore) -> Records:
    """The registry, after saying what is wrong with it."""
    registry = store.registry()
    records = registry.latest()
    for fault in registry.faults:
        warn(fault)
    for one, other, distance_km in Locator(map(Station.of, records)).too_close():
        warn(
            Message(
                "{one} and {other} are {distance_m:.0f} m apart: their frames may be mixed up",
                one=one.id,
                other=other.id,
                distance_m=distance_km * 1000,
            )
        )
    return records


@app.command("import")
def import_(
    files: Annotated[
        list[Path],
        typer.Argument(exists=True, dir_okay=False, allow_dash=True, help="XML in either form, CSV or .xlsx."),
    ],
    positions: Annotated[
        Angle | None,
        typer.Option(
            metavar="UNIT",
            help="For a list whose header names no unit: degrees (112.4667), degrees-minutes (11228 or 112.28), "
            "degrees-minutes-seconds (1122800 or 112.2800), or hundredths (11247).",
        ),
    ] = None,
    elevations: Annotated[
        Height | None, typer.Option(metavar="UNIT", help="Likewise: metres, decimetres (0.1 m), kilometres or feet.")
    ] = None,
    config: Config = None,
) -> None:
    """Add records to the monthly files. Safe beside a running daemon. If a file is refused, none is taken."""
    store, now = _store(config), datetime.now(BEIJING)
    documents: list[Document] = []
    refusals = []
    for path in files:
        try:
            documents.append(read_document(path, units=Units(positions, elevations)))
        except Refusal as refusal:
            refusals.append(str(refusal))
    if refusals:
        raise Refusal(joined("\n", [*refusals, Message("Nothing was imported.")]))
    entries = [entry for document in documents for entry in document.entries]
    added = store.add(entries, now)
    for warning in (warning for document in documents for warning in document.warnings):
        warn(warning)
    for record in added:
        if record.reported_at > now:
            warn(
                Message(
                    "{station_id} is dated {reported_at:%Y-%m-%d %H:%M}, and will outrank updates until then",
                    station_id=record.station_id,
                    reported_at=record.reported_at,
                )
            )
    say(
        Message(
            "Records: {added} added, {known} known. Stations: {stations}.",
            added=len(added),
            known=len(entries) - len(added),
            stations=len(_latest(store)),
        )
    )


@app.command("list")
def list_(config: Config = None) -> None:
    """Show each station's latest record."""
    if not (records := _latest(_store(config))):
        say(Message("No station is registered. `lls-ingest metadata import FILE` adds some."))
        return
    elements = [ELEMENTS[name] for name in _LISTED]
    is_chinese = screen_language() == "zh"
    columns = {each.chinese if is_chinese else each.tag: each.attributes["Tpye"] == "float" for each in elements}
    print_table(columns, ([each.text(record) or None for each in elements] for record in records))


@app.command()
def export(
    form: Annotated[
        Literal["annex-b", "plain", "csv", "xlsx"] | None,
        typer.Option(
            "--format",
            help="XML as in annex B, XML with plain tags, CSV or a workbook. By default the output's, or annex-b.",
        ),
    ] = None,
    history: Annotated[bool, typer.Option("--history", help="Every record, not only each station's latest.")] = False,
    output: Output = None,
    config: Config = None,
) -> None:
    """Write the registry in a form that `import` reads back."""
    chosen = output_format(output, "xml" if form in ("annex-b", "plain") else form, ("xml", "csv", "xlsx"), "xml")
    store = _store(config)
    if not (records := store.history() if history else _latest(store)):
        raise OperatorError(Message("no station is registered: check --config"))
    with result_stream(output) as stream:
        if chosen in ("csv", "xlsx"):
            stream.write((write_csv if chosen == "csv" else write_workbook)(records, chinese=chosen_language() == "zh"))
        else:
            stream.write(write_plain(records) if form == "plain" else write_annex_b(records))
