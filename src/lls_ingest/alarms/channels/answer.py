"""What came of sending one message."""

from enum import Enum, auto
from typing import NamedTuple

TIMEOUT_S = 20.0


class Outcome(Enum):
    SENT = auto()
    SENT_TO_SOME = auto()
    TRY_LATER = auto()
    WRONG_SET_UP = auto()
    """No message will pass until somebody changes something, at their end or ours."""
    REFUSED = auto()
    """Perhaps for its content, so the next message may pass."""


class Answer(NamedTuple):
    outcome: Outcome
    text: str
