"""What is known of the modem in front of each sender. A modem with an id is the same one on every connection."""

import math
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass

from lls_ingest.ingest.framer import Sender

_REMEMBERED = 2**17


@dataclass
class Modem:
    envelope: str = "none"
    id: str | None = None
    heard_s: float = -math.inf
    """Its own latest bytes, such as a heartbeat, on the steady clock."""


class Modems:
    """Over the limit, the entry that was asked for longest ago makes room."""

    def __init__(self) -> None:
        self._known: OrderedDict[Hashable, Modem] = OrderedDict()

    def of(self, sender: Sender | None) -> Modem | None:
        return self._known.get(sender)

    def note(self, sender: Sender, envelope: str = "none", modem_id: str | None = None) -> Modem:
        modem = self.named(envelope, modem_id) if modem_id else self._known.get(sender) or Modem()
        if envelope != "none":
            modem.envelope = envelope
        return self._keep(sender, modem)

    def named(self, envelope: str, modem_id: str) -> Modem:
        return self._keep((envelope, modem_id), self._known.get((envelope, modem_id)) or Modem(envelope, modem_id))

    def _keep(self, key: Hashable, modem: Modem) -> Modem:
        self._known[key] = modem
        self._known.move_to_end(key)
        if len(self._known) > _REMEMBERED:
            self._known.popitem(last=False)
        return modem
