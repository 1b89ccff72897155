from lls_ingest.archive.reading.days import passed_over
from lls_ingest.audit.day import Network, files_around, judge_day
from lls_ingest.audit.results import Period
from lls_ingest.cli.configuration import settings_for
from lls_ingest.cli.display import print_facts, print_table, result_stream, warn
from lls_ingest.cli.language import chosen_language, screen_language
from lls_ingest.cli.options import Config, Output, output_format
from lls_ingest.cli.progress import progress_bar, total_size
from lls_ingest.cli.report import FILE_FORMS, FormOption
from lls_ingest.cli.times import FirstDay, LastDay, check_days
from lls_ingest.errors import OperatorError
from lls_ingest.messages import Message
from lls_ingest.reports.availability import files_for
from lls_ingest.reports.quality.page import as_html
from lls_ingest.reports.quality.tables import FIGURE_COLUMNS, as_csv, as_json, cells, evidence, headings, overview
from lls_ingest.reports.tables import Words
from lls_ingest.web.words import words_in


def quality(
    day: FirstDay, to: LastDay = None, form: FormOption = None, output: Output = None, config: Config = None
) -> None:
    """Find stations whose times are off, that are deaf or noisy, or whose antenna is turned, from the strokes."""
    settings, last_day = settings_for(config), to or day
    chosen = output_format(output, form, FILE_FORMS, "table")
    check_days(day, last_day)
    network, period = Network.of(settings), Period()
    directory, warnings = network.directory, list[str]()
    for path in passed_over(directory, day, last_day):
        warn(Message("{path} was passed over: it is not named as a daily file is", path=path))
    if not (days := sorted({each.day for each in files_for(directory, day, last_day) if day <= each.day <= last_day})):
        raise OperatorError(
            Message(
                "{root} has no daily file of centre {centre} for those days: check --day and --config",
                root=directory.root,
                centre=settings.centre,
            )
        )
    if lacking := (last_day - day).days + 1 - len(days):
        warnings.append(
            Message("{root} has no daily file for {lacking} of those days", root=directory.root, lacking=lacking)
        )
    size = total_size(file.path for each in days for file in files_around(directory, each))
    with progress_bar("Judging", size) as advance:
        for each in days:
            period.add(result := judge_day(network, each, advance))
            warnings += result.warnings
    for warning in dict.fromkeys(warnings):
        warn(warning)

    lang = screen_language() if chosen == "table" else chosen_language()
    words = words_in(lang)
    if chosen == "table":
        _print(period, settings.centre, words)
        return
    render = {
        "json": lambda: as_json(period, settings.centre),
        "csv": lambda: as_csv(period, words),
        "html": lambda: as_html(period, settings.centre, words, lang),
    }
    with result_stream(output) as stream:
        stream.write(render[chosen]())


def _print(period: Period, centre: str, words: Words) -> None:
    print_facts(overview(period, centre, words))
    records, columns = period.stations(), ["\n".join(heading.rsplit(" ", 1)) for heading in headings(words)]
    rows = [[cell or None for cell in cells(record, words)] for record in records]
    print_table({heading: heading in columns[-len(FIGURE_COLUMNS) :] for heading in columns}, rows)
    for record, row in zip(records, rows, strict=True):
        for finding in record.quality.findings:
            print_facts(
                [
                    ("", ""),
                    (words[f"why.{finding}"], f"{row[0]} {row[1]}"),
                    (words["quality.evidence"], evidence(record, finding, words)),
                    (words["quality.check"], words[f"quality.check.{finding}"]),
                ]
            )
