import json
from typing import Annotated

import typer

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.cli.display import print_facts, warn
from lls_ingest.cli.options import Config
from lls_ingest.settings.keys import flat_settings
from lls_ingest.settings.loading import ignored_variables, load_settings


def check_config(
    config: Config = None, quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only mistakes.")] = False
) -> None:
    """Check the configuration and show the settings in effect. Safe beside a running daemon."""
    settings = load_settings(config)
    for name in ignored_variables():
        warn(f"{name} is not a setting: write LLS_INGEST_SECTION__KEY")
    if quiet:
        return
    values = flat_settings(settings) | {"archive.directory": str(ArchiveDirectory.of(settings).root)}
    print_facts((key, json.dumps(value, ensure_ascii=False)) for key, value in values.items() if value is not None)
    typer.echo("The configuration is valid.")
