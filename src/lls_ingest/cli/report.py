import time
from typing import Annotated, Literal

import typer

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.reading.days import passed_over
from lls_ingest.cli.configuration import settings_for
from lls_ingest.cli.display import print_facts, print_table, result_stream, warn
from lls_ingest.cli.language import chosen_language, screen_language
from lls_ingest.cli.options import Config, Output, output_format
from lls_ingest.cli.progress import progress_bar, total_size
from lls_ingest.cli.times import FirstDay, LastDay, check_days
from lls_ingest.errors import OperatorError
from lls_ingest.maintenance.store import UnreadableWindowsError, read_windows
from lls_ingest.messages import Message, joined
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.reports.availability import Report, Survey, files_for
from lls_ingest.reports.page import as_html
from lls_ingest.reports.tables import COLUMNS, Words, as_csv, as_json, beijing_text, cells, overview
from lls_ingest.reports.words import maintenance_words_in
from lls_ingest.web.words import words_in

FILE_FORMS = ("json", "csv", "html")
FormOption = Annotated[
    Literal["table", "json", "csv", "html"] | None,
    typer.Option("--format", help="By default from --output's name, or table."),
]


def report(
    day: FirstDay,
    to: LastDay = None,
    form: FormOption = None,
    output: Output = None,
    config: Config = None,
) -> None:
    """Each station's arrival rate, outages, failed self-tests and strokes, from the daily files."""
    settings, last_day = settings_for(config), to or day
    chosen = output_format(output, form, FILE_FORMS, "table")
    check_days(day, last_day)
    directory = ArchiveDirectory.of(settings)
    files = files_for(directory, day, last_day)
    survey = Survey(settings.centre, day, last_day, settings.health.status_period_s, time.time())
    survey.register(MetadataStore(directory), settings.stations.retired)
    try:
        survey.allow_for(read_windows(directory))
    except UnreadableWindowsError as error:
        warn(Message("{error}: no maintenance is allowed for", error=error))
    with progress_bar("Reading", total_size(file.path for file in files)) as advance:
        result = survey.read(files, advance)
    for path in passed_over(directory, day, last_day):
        result.warnings.append(Message("{path} was passed over: it is not named as a daily file is", path=path))
    if not any(day <= file.day <= last_day for file in files):
        result.warnings.append(
            Message(
                "{root} has no daily file of centre {centre} for those days",
                root=directory.root,
                centre=settings.centre,
            )
        )
        if not result.stations:
            raise OperatorError(Message("{problems}: check --day and --config", problems=joined(". ", result.warnings)))
    for warning in result.warnings:
        warn(warning)

    lang = screen_language() if chosen == "table" else chosen_language()
    words = words_in(lang) | maintenance_words_in(lang)
    if chosen == "table":
        _print(result, words)
        return
    render = {
        "json": lambda: as_json(result),
        "csv": lambda: as_csv(result, words),
        "html": lambda: as_html(result, words, lang),
    }
    with result_stream(output) as stream:
        stream.write(render[chosen]())


def _print(result: Report, words: Words) -> None:
    print_facts(overview(result, words))
    rows = [cells(result, each, words) for each in result.stations]
    print_table({words[column].replace(" ", "\n", 1): column not in ("id", "name") for column in COLUMNS}, rows)
    outages = [
        (*row[:2], beijing_text(start_s), beijing_text(end_s), round(end_s - start_s))
        for row, each in zip(rows, result.stations, strict=True)
        for start_s, end_s in each.outages
    ]
    if outages:
        print_table({words[key]: key == "outage_s" for key in ("id", "name", "start", "end", "outage_s")}, outages)
