"""Small JSON files that carry the daemon's knowledge over a restart. Each model has a `version`."""

from pathlib import Path
from typing import TypeVar

import structlog
from pydantic import BaseModel, ValidationError

from lls_ingest.archive.durable import replacing

log = structlog.get_logger()

_State = TypeVar("_State", bound=BaseModel)


def load_state(path: Path, model: type[_State]) -> _State:
    """The model's defaults if the file is missing or unusable: no such file is worth refusing frames for."""
    try:
        return model.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValidationError) as error:
        log.warning("state_unusable", file=str(path), error=str(error)[:300], action="starting afresh")
    return model()


def save_state(path: Path, state: BaseModel) -> None:
    with replacing(path) as file:
        file.write(state.model_dump_json().encode())
