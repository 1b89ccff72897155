"""Every command gets its settings here, and says on standard error where they are from."""

from collections.abc import Callable
from pathlib import Path

from lls_ingest.cli.display import note, warn
from lls_ingest.errors import UsageError
from lls_ingest.messages import Message
from lls_ingest.settings.keys import Location
from lls_ingest.settings.lookup import ARCHIVE, find_source
from lls_ingest.settings.model import Settings


def settings_for(config: Path | None, subject: Location = ARCHIVE) -> Settings:
    """A command whose subject is not the archive never waits for the archive's disk."""
    source = find_source(config, subject)
    if source.remark:
        note(source.remark)
    return source.load(follow_links=subject == ARCHIVE)


def settings_if_any(config: Path | None, suits: Callable[[Settings], bool] = lambda _: True) -> Settings | None:
    """For a command that works on any files, and needs no configuration. It takes the installed one if that `suits`."""
    source = find_source(config)
    if source.path is None:
        return None
    if source.is_named:
        return settings_for(config)
    try:
        settings = source.load()
    except UsageError as error:
        warn(Message("going on without the installed configuration: {problem}", problem=error))
        return None
    if not suits(settings):
        return None
    note(source.remark)
    return settings
