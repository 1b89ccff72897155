"""The options that name a checksum rule."""

from typing import Annotated

import typer

from lls_ingest.cli.options import parsed_by
from lls_ingest.dialects.inference import ANY
from lls_ingest.formats.checksum import RULE_FORMS, rule_named

Checksum = Annotated[
    str,
    typer.Option(
        parser=parsed_by(lambda name: rule_named(name).name),
        metavar="RULE",
        help=f"The checksum rule: {RULE_FORMS}.",
    ),
]
AnyChecksum = Annotated[
    str,
    typer.Option(
        parser=parsed_by(lambda name: name if name == ANY else rule_named(name).name),
        metavar="RULE",
        help="One checksum rule, none, or any: the rule that each station's frames bear out.",
    ),
]
