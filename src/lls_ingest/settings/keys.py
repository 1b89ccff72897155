"""The names of settings, as people see them in messages and variables."""

from collections.abc import Iterator
from typing import Literal, get_args

from pydantic import BaseModel

ENV_PREFIX = "LLS_INGEST_"
CONFIG_VARIABLE = f"{ENV_PREFIX}CONFIG"
Location = tuple[int | str, ...]


def key_name(location: Location) -> str:
    """`listen[0].allow`."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")


def variable_for(location: Location) -> str:
    return ENV_PREFIX + "__".join(map(str, location)).upper()


def known_keys(model: type[BaseModel]) -> list[tuple[str, ...]]:
    """Every section and key, without the indexes of lists."""
    keys: list[tuple[str, ...]] = []
    for name, field in model.model_fields.items():
        keys.append((name,))
        for inner in (field.annotation, *get_args(field.annotation)):
            if isinstance(inner, type) and issubclass(inner, BaseModel):
                keys += [(name, *key) for key in known_keys(inner)]
    return keys


def flat_settings(settings: BaseModel, mode: Literal["json", "python"] = "json") -> dict[str, object]:
    """As JSON the values are fit to show, with secrets hidden. As Python they are fit to compare."""
    return {key_name(place): value for place, value in _leaves(settings.model_dump(mode=mode), ())}


def _leaves(value: object, place: Location) -> Iterator[tuple[Location, object]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(inner, (*place, key))
    elif isinstance(value, list | tuple) and len(place) == 1:
        for index, section in enumerate(value):
            yield from _leaves(section, (*place, index))
    else:
        yield place, value
