"""Reads the `LLS_INGEST_` variables."""

from typing import Any

from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from lls_ingest.errors import UsageError
from lls_ingest.messages import Message
from lls_ingest.settings.keys import ENV_PREFIX, variable_for
from lls_ingest.settings.model import Settings


class _Variables(BaseSettings, Settings):  # type: ignore[misc]  # Each has its own type of model_config.
    """Only tells pydantic-settings which variables there are."""


def read_variables() -> dict[str, Any]:
    try:
        return EnvSettingsSource(_Variables, env_prefix=ENV_PREFIX, env_nested_delimiter="__")()
    except SettingsError as error:
        raise UsageError(
            Message(
                "{env_prefix} variables: {error}: write a whole section or list as JSON, or set one key, "
                "as in {example}=/srv/lls",
                env_prefix=ENV_PREFIX,
                error=error,
                example=variable_for(("archive", "directory")),
            )
        ) from None
