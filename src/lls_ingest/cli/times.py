"""Times and days as people type them, for every option. The year comes first, and what is in doubt is refused."""

import re
import time
import unicodedata
from datetime import date, datetime, timedelta
from typing import Annotated

import typer

from lls_ingest.cli.options import parsed_by
from lls_ingest.errors import UsageError
from lls_ingest.formats.beijing import BEIJING, date_of, day_number
from lls_ingest.formats.frames import FIRST_YEAR, LAST_YEAR
from lls_ingest.messages import Message

_DAYS_AGO = {"today": 0, "今天": 0, "yesterday": 1, "昨天": 1}
_DATES = (
    r"(\d{4})(\d\d)(\d\d)[T_ ]?",
    *(rf"(\d{{4}}){mark}(\d\d?){mark}(\d\d?)(?:[T_ ]|$)" for mark in ("-", "/", r"\.")),
    r"(\d{4}) ?年 ?(\d\d?) ?月 ?(\d\d?) ?[日号] ?",
)
_CLOCKS = (
    r"(?:(\d\d)(?:(\d\d)(?:(\d\d)(?:[.,](\d+))?)?)?)?",
    r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?",
    r"(\d\d?)[时点](?:(\d\d?)分(?:(\d\d?)秒)?)?()",
)
_ZONE = r" ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?"
_ADVICE = Message("write the year first, as in 2026-07-01 14:30, 2026/7/1, 20260701143000 or 2026年7月1日")


def parse_time(text: str) -> datetime:
    """Beijing time, unless it names another zone."""
    plain = " ".join(unicodedata.normalize("NFKC", text).split())
    if (days_ago := _DAYS_AGO.get(plain.lower())) is not None:
        plain = date_of(day_number(time.time()) - days_ago).isoformat()
    elif week := re.match(r"\d{4}(-?)W\d\d(?:\1\d)?", plain):
        plain = date.fromisoformat(week[0]).isoformat() + plain[week.end() :]
    forms = (day + clock + _ZONE for day in _DATES for clock in _CLOCKS)
    if not (match := next(filter(None, (re.fullmatch(form, plain.upper(), re.ASCII) for form in forms)), None)):
        raise ValueError(
            Message("{text!r} is not a time that can be read for certain: {advice}", text=text, advice=_ADVICE)
        )
    *fields, decimals, zone = match.groups("")
    year, month, day, hour, minute, second = (int(field or 0) for field in fields)
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise ValueError(
            Message(
                "the year must be {first_year} to {last_year}: {advice}",
                first_year=FIRST_YEAR,
                last_year=LAST_YEAR,
                advice=_ADVICE,
            )
        )
    is_days_end = (hour, minute, second, decimals.strip("0")) == (24, 0, 0, "")
    try:
        offset = datetime.fromisoformat(f"2000-01-01T00{zone.replace('UTC', 'Z')}").tzinfo or BEIJING
        moment = datetime(year, month, day, hour % 24 if is_days_end else hour, minute, second, tzinfo=offset)
    except ValueError as error:
        raise ValueError(Message("there is no such time as {text!r}: {error}", text=text, error=error)) from None
    return moment + timedelta(days=is_days_end, microseconds=int(decimals.ljust(6, "0")[:6]))


def parse_day(text: str) -> date:
    moment = parse_time(text)
    if moment != datetime(moment.year, moment.month, moment.day, tzinfo=BEIJING):
        raise ValueError(
            Message("{text!r} is more than a day: leave out the time, as in 2026-07-01, today or yesterday", text=text)
        )
    return moment.date()


def time_option(help_text: str = "Beijing time by default.") -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(parser=parsed_by(parse_time), metavar="TIME", help=help_text)
    return option


Time = Annotated[datetime | None, time_option()]
FirstDay = Annotated[date, typer.Option(parser=parsed_by(parse_day), metavar="DAY", help="Or today, or yesterday.")]
LastDay = Annotated[
    date | None, typer.Option(parser=parsed_by(parse_day), metavar="DAY", help="The last day of a range.")
]


def check_range(since: datetime | None, until: datetime | None) -> None:
    if since and until and since >= until:
        raise UsageError(Message("the range is empty: --since must be before --until, which is not included"))


def check_days(first: date, last: date) -> None:
    if last < first or first > date_of(day_number(time.time())):
        raise UsageError(Message("--day must be neither after --to nor in the future"))
