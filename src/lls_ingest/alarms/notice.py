"""One piece of news: what is judged, kept on disk, and worded for each channel."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from lls_ingest.storage.state import HostTime, Name

OK = "ok"
UNWATCHED = "unwatched"
"""The end of an alarm whose subject has left the registry or the configuration. That is no recovery."""
MAINTENANCE = "maintenance"
"""The end of an alarm whose station went under maintenance. Only the history is told."""


def one_line(text: str, length: int = 160) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text[:length])


_Line = Annotated[str, AfterValidator(one_line)]


class Notice(BaseModel):
    model_config = ConfigDict(frozen=True)

    topic: Name
    state: Name
    subject: str = Field("", max_length=1000)
    """A station's id, a target or a link. Empty for the daemon itself."""
    name: _Line = ""
    reasons: tuple[Name, ...] = Field((), max_length=50)
    detail: _Line = ""
    since_s: HostTime
    """When the trouble began."""
    at_s: HostTime
    """When this was decided, or for an end, when the trouble ended."""

    @property
    def is_end(self) -> bool:
        return self.state in (OK, UNWATCHED, MAINTENANCE)
