"""Which settings a running daemon can take from a changed file."""

from typing import NamedTuple

from lls_ingest.settings.keys import flat_settings
from lls_ingest.settings.model import Settings


class Reload(NamedTuple):
    settings: Settings
    """The running settings with every change that needs no restart."""
    changed: list[str]
    needs_restart: list[str]


def plan_reload(running: Settings, wanted: Settings) -> Reload:
    """`allow`, `proxies`, `[[dial]]`, `[[alarm]]`, `[limits]`, `[quality]` and `[health]` but `http` apply at once."""
    unmatched = list(wanted.listen)
    listeners = []
    for listen in running.listen:
        same_socket = next((other for other in unmatched if str(other) == str(listen)), None)
        if same_socket:
            unmatched.remove(same_socket)
        latest = same_socket or listen
        listeners.append(listen.model_copy(update={"allow": latest.allow, "proxies": latest.proxies}))
    health = wanted.health.model_copy(update={"http": running.health.http})
    changes = {"listen": tuple(listeners), "dial": wanted.dial, "limits": wanted.limits, "health": health}
    applied = running.model_copy(update=changes | {"alarm": wanted.alarm, "quality": wanted.quality})
    return Reload(applied, _changed_keys(running, applied), _changed_keys(applied, wanted))


def _changed_keys(old: Settings, new: Settings) -> list[str]:
    before, after = flat_settings(old, "python"), flat_settings(new, "python")
    return [key for key in before | after if before.get(key) != after.get(key)]
