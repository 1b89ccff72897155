import json
import os
import shutil
from collections.abc import Iterator
from typing import Annotated

import typer

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.cli.display import note, print_facts, warn
from lls_ingest.cli.language import say
from lls_ingest.cli.options import Config
from lls_ingest.messages import Message
from lls_ingest.settings.alarms import Alarm
from lls_ingest.settings.keys import flat_settings, variable_for
from lls_ingest.settings.loading import ignored_variables, is_empty
from lls_ingest.settings.lookup import INSTALLED, find_source
from lls_ingest.settings.model import Settings
from lls_ingest.systemd.sandbox import disagreements
from lls_ingest.systemd.units import SERVICE, SOCKET, ask_systemd
from lls_ingest.transport.unit_sockets import Bound, UnitSockets

_HIDDEN_BY_THE_UNIT = ("/home/", "/root/", "/run/user/", "/tmp/", "/var/tmp/")


def check_config(
    config: Config = None, quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only mistakes.")] = False
) -> None:
    """Check the configuration and show the settings in effect. Safe beside a running daemon."""
    source = find_source(config)
    if not quiet and not config:
        note(source.remark or Message("using the defaults"))
    settings = source.load()
    if source.path and is_empty(source.path):
        warn(
            Message(
                "{config} is empty, so the defaults apply: centre {centre}, archive {directory}",
                config=source.path,
                centre=settings.centre,
                directory=settings.archive.directory,
            )
        )
    for name in ignored_variables():
        warn(Message("{name} is not a setting: write LLS_INGEST_SECTION__KEY", name=name))
    for index, alarm in enumerate(settings.alarm):
        for doubt in _doubts(alarm):
            warn(Message("alarm[{index}].{doubt}", index=index, doubt=doubt))
    if source.is_installed:
        for disagreement in _disagreements_with_units(settings):
            warn(disagreement)
    if quiet:
        return
    values = flat_settings(settings) | {"archive.directory": str(ArchiveDirectory.of(settings).root)}
    print_facts((key, json.dumps(value, ensure_ascii=False)) for key, value in values.items() if value is not None)
    say(Message("The configuration is valid."))


def _disagreements_with_units(settings: Settings) -> list[str]:
    """Not mistakes either, since a reload and an upgrade depend on this command's exit status."""
    if not (service := ask_systemd(SERVICE)):
        return []
    found, overridden = [], service.value("Environment").upper()
    if variable_for(("listen",)) not in overridden and (sockets := ask_systemd(SOCKET)):
        unit = UnitSockets(settings.listen, [Bound(*each) for each in sockets.sockets()])
        if not unit.agree:
            found.append(unit.disagreement(INSTALLED))
    if variable_for(("archive", "directory")) not in overridden:
        found += disagreements(settings, service)
    return found


def _doubts(alarm: Alarm) -> Iterator[str]:
    """Not mistakes, since a file that has gone must not keep the daemon from starting."""
    paths = {"command": shutil.which(alarm.arguments[0])} if alarm.command else {}
    if alarm.tls_ca:
        paths["tls_ca"] = str(alarm.tls_ca.absolute()) if os.access(alarm.tls_ca, os.R_OK) else None
    for key, path in paths.items():
        if not path:
            yield Message("{key} names a file that is missing, or that this user may not use", key=key)
        elif path.startswith(_HIDDEN_BY_THE_UNIT):
            yield Message(
                "{key} lies where the systemd unit cannot see it: move it to /usr/local or /etc/lls-ingest", key=key
            )
