"""A program of the operator's, with the message on its standard input. Nothing here needs room on a disk."""

import os
import select
import signal
import subprocess
import time
from contextlib import suppress

from lls_ingest.alarms.channels.answer import TIMEOUT_S, Answer, Outcome
from lls_ingest.alarms.wording import Message
from lls_ingest.settings.alarms import Alarm
from lls_ingest.settings.keys import ENV_PREFIX

_NOT_PASSED_ON = (ENV_PREFIX, "NOTIFY_SOCKET", "LISTEN_", "WATCHDOG_")
"""Our secrets, and what would let the program speak to systemd as the daemon."""
_MAX_OUTPUT_BYTES = 2**14
_LOOK_MS = 50


def send(alarm: Alarm, message: Message, timeout_s: float = TIMEOUT_S) -> Answer:
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith(_NOT_PASSED_ON)}
    with os.fdopen(os.memfd_create("alarm"), "w+b") as text:  # Unlike a pipe, it never waits for a reader.
        text.write(f"{message.text}\n".encode())
        text.seek(0)
        try:
            process = subprocess.Popen(
                alarm.arguments,
                stdin=text,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=environment,
                start_new_session=True,
            )
        except (FileNotFoundError, PermissionError) as error:
            return Answer(Outcome.WRONG_SET_UP, f"cannot run the program: {error.strerror}")
    with process:
        assert process.stdout
        output = _output_until_exit(process, process.stdout.fileno(), time.monotonic() + timeout_s)
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            return Answer(Outcome.TRY_LATER, f"killed after {timeout_s:g} s")
    outcome = Outcome.TRY_LATER if process.returncode else Outcome.SENT
    last_line = output.decode(errors="replace").strip().rpartition("\n")[2]
    return Answer(outcome, f"exit status {process.returncode}: {last_line}".removesuffix(": "))


def _output_until_exit(process: subprocess.Popen[bytes], pipe: int, deadline_s: float) -> bytes:
    """Not until the pipe ends, which a child that the program leaves behind may hold open."""
    poll, output, has_exited = select.poll(), b"", False
    poll.register(pipe, select.POLLIN)
    while not has_exited and time.monotonic() < deadline_s:
        has_exited = process.poll() is not None
        if poll.poll(_LOOK_MS):
            piece = os.read(pipe, 2**16)
            output = (output + piece)[-_MAX_OUTPUT_BYTES:]
            if not piece:
                poll.unregister(pipe)
    return output
