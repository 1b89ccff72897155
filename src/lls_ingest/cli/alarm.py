import time

import typer

from lls_ingest.alarms.channels.answer import Outcome
from lls_ingest.alarms.trial import try_channels
from lls_ingest.cli.configuration import settings_for
from lls_ingest.cli.display import print_facts
from lls_ingest.cli.options import Config
from lls_ingest.errors import UsageError
from lls_ingest.messages import Foreign, Message

app = typer.Typer(name="alarm", help="The alarm channels.", no_args_is_help=True)


@app.command("test")
def send_test(config: Config = None) -> None:
    """Send a message through every channel, and print each answer. Exits with 0 only if all took it."""
    settings = settings_for(config, ("alarm",))
    if not settings.alarm:
        raise UsageError(Message("there is no channel: add an [[alarm]] section, and name its file with --config"))
    answers = try_channels(settings, time.time())
    failed = [name for name, answer in answers.items() if answer.outcome is not Outcome.SENT]
    texts = {name: Foreign(answer.text) for name, answer in answers.items()}
    print_facts(
        (name, Message("FAILED  {text}", text=text) if name in failed else Message("sent  {text}", text=text))
        for name, text in texts.items()
    )
    raise typer.Exit(1 if failed else 0)
