"""Which configuration a command takes: `--config`, then `LLS_INGEST_CONFIG`, then the installed file."""

import grp
import os
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from lls_ingest.errors import UsageError
from lls_ingest.messages import Foreign, Message
from lls_ingest.settings.keys import CONFIG_VARIABLE, Location, variable_for
from lls_ingest.settings.loading import UnreadableError, is_set_by_variable, read_file, settings_from
from lls_ingest.settings.model import Archive, Settings

INSTALLED = Path("/etc/lls-ingest/lls-ingest.toml")
SERVICE_HOME = Path("/var/lib/lls-ingest")
"""The unit's working directory, and its user's home."""
ARCHIVE: Location = ("archive", "directory")
_DEFAULT_ARCHIVE = Archive().directory


class Source(NamedTuple):
    path: Path | None
    """None for the defaults."""
    remark: str = ""
    """What was taken and why, where the command line does not show it."""
    is_named: bool = True
    """Whether the operator chose it."""
    by_variable: bool = False

    @property
    def is_installed(self) -> bool:
        with suppress(OSError):
            return self.path is not None and self.path.samefile(INSTALLED)
        return False

    def load(self, *, follow_links: bool = True) -> Settings:
        """For a command, which must find the service's archive from wherever the operator stands."""
        values = self.read()
        if follow_links and self.is_installed:
            values = self._with_archive_of_service(values)
        return settings_from(values, self.path, follow_links=follow_links)

    def read(self) -> dict[str, Any]:
        try:
            return read_file(self.path) if self.path else {}
        except UnreadableError as error:
            if not (cure := self._cure(error.cause)):
                raise
            problem = Foreign(error.cause.strerror)
            raise UsageError(Message("{path}: {problem}: {cure}", path=self.path, problem=problem, cure=cure)) from None

    def _cure(self, error: OSError) -> str | None:
        if isinstance(error, PermissionError):
            with suppress(OSError, KeyError):
                if (found := Path(error.filename).stat()).st_gid and found.st_mode & stat.S_IRGRP:
                    group = grp.getgrgid(found.st_gid).gr_name
                    return Message("run the command with sudo, or as a member of group {group}", group=group)
            return Message("run the command with sudo, or let this user read the file")
        if self.by_variable:
            return Message("check the path in {variable}, or unset it", variable=CONFIG_VARIABLE)
        return None if self.is_named else Message("restore the file, or name another with --config")

    def _with_archive_of_service(self, values: dict[str, Any]) -> dict[str, Any]:
        archive = values.get("archive", {})
        written = archive.get("directory", str(_DEFAULT_ARCHIVE)) if isinstance(archive, dict) else None
        if not isinstance(written, str) or not written:
            return values  # A mistake, which the validation words.
        first, _, rest = written.partition("/")
        if first == "~":
            written = rest
        elif not first or first.startswith("~"):
            return values
        here = Path.home() / written if first == "~" else Path(written)
        if self.is_named and (_is_directory(here) or not _is_directory(SERVICE_HOME)):
            return values  # The daemon is run some other way than by our unit.
        return values | {"archive": archive | {"directory": str(SERVICE_HOME / written)}}


def named_source(given: Path | None) -> Source:
    """An empty variable counts as none. One that names /dev/null asks for the defaults."""
    if given or not (name := os.environ.get(CONFIG_VARIABLE)):
        return Source(given, is_named=given is not None)
    if name == os.devnull:
        return Source(None)
    return Source(
        Path(name), Message("using {path}, from {variable}", path=name, variable=CONFIG_VARIABLE), by_variable=True
    )


def find_source(given: Path | None, subject: Location = ARCHIVE) -> Source:
    """`subject` is the setting that says what the command works on.

    Where a variable gives that, or `./data` is there, the operator means another receiver than the installed one.
    """
    if (source := named_source(given)).is_named or not _is_anything_installed():
        return source
    if is_set_by_variable(subject):
        reason = Message("{variable} is set", variable=variable_for(subject))
    elif _is_directory(_DEFAULT_ARCHIVE):
        reason = Message("./data is here")
    else:
        return Source(INSTALLED, Message("using {path}, the installed configuration", path=INSTALLED), is_named=False)
    remark = Message(
        "using the defaults, since {reason}. For the installed service, add --config {path}",
        reason=reason,
        path=INSTALLED,
    )
    return Source(None, remark, is_named=False)


def _is_anything_installed() -> bool:
    """A broken link or a closed folder is an error to report, and no reason to take the defaults."""
    try:
        INSTALLED.lstat()
    except OSError as error:
        return not isinstance(error, FileNotFoundError | NotADirectoryError)
    return True


def _is_directory(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 - Path.is_dir raises where sudo -u has left us in a closed folder.
