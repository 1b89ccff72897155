"""Compares the directories of the configuration with where the service's unit lets it write."""

import os
import pwd
import shlex
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from lls_ingest.messages import Message, joined
from lls_ingest.settings.model import Settings
from lls_ingest.systemd.units import SERVICE, Unit, ask_systemd

_SHIPPED = Unit("User=lls-ingest\nStateDirectory=lls-ingest\nProtectSystem=strict\nProtectHome=yes\nPrivateTmp=yes")
_HOMES = (Path("/home"), Path("/root"), Path("/run/user"))
_TEMPORARY = (Path("/tmp"), Path("/var/tmp"))


def disagreements(settings: Settings, unit: Unit) -> Iterator[str]:
    """Each is one line, with its cure."""
    archive = _real(settings.archive.directory)
    inbox = _real(archive / settings.stations.inbox)
    if obstacle := _obstacle("archive.directory", archive, unit) or _wrong_owner(archive, unit):
        yield obstacle
    if not inbox.is_relative_to(archive) and (obstacle := _obstacle("stations.inbox", inbox, unit)):
        yield obstacle
    has_other_uses = any(alarm.command for alarm in settings.alarm)
    for word, path in zip(unit.words("ReadWritePaths"), unit.paths("ReadWritePaths"), strict=True):
        is_used = any(_is_in(each, [path]) or _is_in(_real(path), [each]) for each in (archive, inbox))
        if not word.startswith("-") and _is_missing(path):
            yield Message(
                "lls-ingest.service has ReadWritePaths={path}, which does not exist, so it cannot start. "
                "Run `{make}`, or remove the line with `systemctl edit lls-ingest`",
                path=path,
                make=_command_to_make(path, unit),
            )
        elif not is_used and not has_other_uses:
            yield Message(
                "lls-ingest.service has ReadWritePaths={path}, but archive.directory is {archive}. "
                "Set archive.directory and restart, or remove the line with `systemctl edit lls-ingest`",
                path=path,
                archive=archive,
            )


def why_unwritable(archive: Path, *, is_read_only: bool) -> str | None:
    """For a daemon that systemd has started. None if the unit is not to blame."""
    if (unit := ask_systemd(SERVICE)) and unit.value("MainPID") == str(os.getpid()):
        return _obstacle("archive.directory", _real(archive), unit) or _wrong_owner(_real(archive), unit)
    return _obstacle("archive.directory", _real(archive), _SHIPPED) if is_read_only else None


def why_temporary(archive: Path) -> str | None:
    """For the daemon: it can write to its private /tmp, so nothing else would show that the archive is not kept."""
    with suppress(OSError):
        mounts = (line.split()[3:5] for line in os.fsdecode(Path("/proc/self/mountinfo").read_bytes()).splitlines())
        private = [Path(place) for source, place in mounts if "/systemd-private-" in source]
        if _is_in(_real(archive), set(private).intersection(_TEMPORARY)):
            return _obstacle("archive.directory", _real(archive), _SHIPPED)
    return None


def _obstacle(key: str, directory: Path, unit: Unit) -> str | None:
    if _is_in(directory, (Path(str(each).split(":")[:2][-1]) for each in unit.paths("BindPaths"))):
        return None
    if unit.value("PrivateTmp") == "yes" and _is_in(directory, _TEMPORARY):
        return Message(
            "{key} is {directory}, but lls-ingest.service has PrivateTmp=yes, so systemd deletes it at every stop. "
            "Choose a directory outside /tmp and /var/tmp, such as /var/lib/lls-ingest",
            key=key,
            directory=directory,
        )
    if unit.value("ProtectHome") in ("yes", "tmpfs") and _is_in(directory, _HOMES):
        return Message(
            "{key} is {directory}, but lls-ingest.service has ProtectHome=, which hides it. "
            "Choose a directory outside /home and /root, or run `systemctl edit lls-ingest` and enter the lines "
            "{lines}. Then run `{make} && systemctl restart lls-ingest`",
            key=key,
            directory=directory,
            lines=_drop_in(directory, "ProtectHome=tmpfs", "BindPaths"),
            make=_command_to_make(directory, unit),
        )
    writable = [*_state_directories(unit), *unit.paths("ReadWritePaths")]
    if unit.value("ProtectSystem") == "strict" and not _is_in(directory, writable):
        return Message(
            "{key} is {directory}, but lls-ingest.service may write only to {writable}. Change {key}, or run "
            "`systemctl edit lls-ingest` and enter the lines {lines}. "
            "Then run `{make} && systemctl restart lls-ingest`",
            key=key,
            directory=directory,
            writable=joined(", ", map(str, writable)),
            lines=_drop_in(directory, None, "ReadWritePaths"),
            make=_command_to_make(directory, unit),
        )
    return None


def _wrong_owner(archive: Path, unit: Unit) -> str | None:
    """As after a command that root ran before the directory was made. systemd itself mends its state directory."""
    if archive in map(_real, _state_directories(unit)):
        return None
    with suppress(OSError, KeyError):
        user = pwd.getpwnam(unit.value("User"))
        for folder in (archive, archive / "state"):
            found = folder.stat()
            if user.pw_uid not in (0, found.st_uid) and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
                return Message(
                    "archive.directory is {archive}, but lls-ingest.service runs as {user}, who may not write there. "
                    "Run `{make}`",
                    archive=archive,
                    user=user.pw_name,
                    make=_command_to_make(archive, unit),
                )
    return None


def _drop_in(directory: Path, also: str | None, directive: str) -> str:
    path = str(directory).replace("%", "%%")
    path = f'"{path}"' if " " in path else path
    lines = ("[Unit]", f"RequiresMountsFor={path}", "[Service]", also, f"{directive}={path}")
    return joined(", ", (f"`{line}`" for line in lines if line))


def _command_to_make(directory: Path, unit: Unit) -> str:
    """Only what is an archive already is given away with its content."""
    user = unit.value("User") or "root"
    is_archive = os.path.isdir(directory / "state")  # noqa: PTH112 - Path.is_dir raises on a closed folder.
    return shlex.join([*(["chown", "-R", f"{user}:"] if is_archive else ["install", "-d", "-o", user]), str(directory)])


def _state_directories(unit: Unit) -> list[Path]:
    return [Path("/var/lib") / name for name in unit.paths("StateDirectory")]


def _is_in(directory: Path, places: Iterable[Path]) -> bool:
    return any(directory.is_relative_to(_real(place)) for place in places)


def _is_missing(path: Path) -> bool:
    try:
        path.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))
