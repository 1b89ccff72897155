import time

import typer

from lls_ingest.alarms.channels.answer import Outcome
from lls_ingest.alarms.trial import try_channels
from lls_ingest.cli.configuration import settings_for
from lls_ingest.cli.display import print_facts
from lls_ingest.cli.options import Config
from lls_ingest.errors import UsageError

app = typer.Typer(name="alarm", help="The alarm channels.", no_args_is_help=True)


@app.command("test")
def send_test(config: Config = None) -> None:
    """Send a message through every channel, and print each answer. Exits with 0 only if all took it."""
    settings = settings_for(config, ("alarm",))
    if not settings.alarm:
        raise UsageError("there is no channel: add an [[alarm]] section, and name its file with --config")
    answers = try_channels(settings, time.time())
    failed = [name for name, answer in answers.items() if answer.outcome is not Outcome.SENT]
    print_facts((name, f"{'FAILED' if name in failed else 'sent'}  {each.text}") for name, each in answers.items())
    raise typer.Exit(1 if failed else 0)
