from pathlib import Path
from typing import Annotated

import typer

from lls_ingest.cli.checksums import AnyChecksum
from lls_ingest.cli.display import warn
from lls_ingest.cli.progress import progress_bar, total_size
from lls_ingest.dialects.inference import ANY
from lls_ingest.errors import OperatorError
from lls_ingest.formats.validation import EXPLANATIONS, Reason
from lls_ingest.inspection.verify import Verifier, files_under, passed_over_under


def verify(
    paths: Annotated[
        list[Path],
        typer.Argument(exists=True, allow_dash=True, metavar="PATH...", help="Files, or an archive directory."),
    ],
    checksum: AnyChecksum = ANY,
) -> None:
    """Check files against the standard and their manifests. Prints each fault, and exits with 1 if there is one."""
    _name_passed_over([file for path in paths for file in passed_over_under(path)])
    if not (files := [file for path in paths for file in files_under(path)]):
        raise OperatorError(f"{paths[0]} holds no file named UPAR-LLS-...")
    faults, has_wrong_checksum = 0, False
    with progress_bar("Verifying", total_size(files)) as advance:
        verifier = Verifier(checksum, advance)
        for fault in (fault for file in files for fault in verifier.faults_in(file)):
            typer.echo(fault)
            faults += 1
            has_wrong_checksum |= fault.problem.startswith(EXPLANATIONS[Reason.CHECKSUM])
    _name_passed_over(verifier.passed_over)
    if has_wrong_checksum and checksum == ANY:
        typer.echo("A frame that is alone under its rule looks damaged too: name the rule with --checksum.", err=True)
    typer.echo(
        f"Files: {len(files):,}. Frames: {verifier.frames:,}. Manifests: {verifier.manifests:,}. Faults: {faults:,}."
    )
    raise typer.Exit(1 if faults else 0)


def _name_passed_over(files: list[Path]) -> None:
    for file in files:
        warn(f"{file} was passed over: it is not named as a daily file is")
