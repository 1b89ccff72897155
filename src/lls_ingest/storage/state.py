"""Small JSON files that carry the daemon's knowledge over a restart. Each model has a `version`.

No such file is worth refusing frames for. A model must therefore refuse every value that its user cannot take.
"""

import os
import stat
from pathlib import Path
from typing import Annotated, TypeVar

import structlog
from pydantic import BaseModel, Field

from lls_ingest.storage.durable import write_whole

log = structlog.get_logger()

_MAX_BYTES = 32 * 2**20
_MOST_SET_ASIDE = 5

Longitude = Annotated[float, Field(ge=-180, le=180)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
HostTime = Annotated[float, Field(ge=0, le=1e10)]
"""Unix seconds. Linux's clock cannot be set outside this range."""
Name = Annotated[str, Field(max_length=100)]

_State = TypeVar("_State", bound=BaseModel)


def read_state(path: Path, model: type[_State]) -> _State | None:
    """`None` if the file is missing. Raises `ValueError` if it is unusable."""
    try:
        # Without O_NONBLOCK, opening a FIFO would wait for a writer.
        with open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as file:
            status = os.fstat(file.fileno())
            if not stat.S_ISREG(status.st_mode):
                raise ValueError("not a regular file")
            if status.st_size > _MAX_BYTES:
                raise ValueError(f"larger than {_MAX_BYTES // 2**20} MiB")
            return model.model_validate_json(file.read(status.st_size))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise ValueError(str(error)) from error


def load_state(path: Path, model: type[_State]) -> _State:
    """The model's defaults if the file is missing, or is unusable and has been set aside."""
    if os.path.exists(path.parent) and not os.path.isdir(path.parent):  # noqa: PTH110, PTH112 - These never raise.
        set_aside(path.parent, "not a directory", "starting afresh")
    try:
        return read_state(path, model) or model()
    except ValueError as error:
        set_aside(path, error, "starting afresh")
        return model()


def save_state(path: Path, state: BaseModel) -> None:
    write_whole(path, state.model_dump_json().encode())


def set_aside(path: Path, error: object, action: str) -> None:
    """Renames an unusable file to `NAME.unusable.N`, and logs that with what the caller does next. Never raises."""
    names = [Path(f"{path}.unusable.{number + 1}") for number in range(_MOST_SET_ASIDE)]
    free = next((name for name in names if not os.path.lexists(name)), None)
    try:
        if not free:  # The first ones show how the trouble began, so the last one makes room.
            names[-1].unlink()
        kept_as = str(path.rename(free or names[-1]))
    except OSError:
        kept_as = None
    log.warning("state_unusable", file=str(path), error=str(error)[:300], action=action, kept_as=kept_as)
