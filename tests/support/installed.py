"""A machine on which the service is installed: each command gets an /etc and a /var/lib of the test's own."""

import os
import subprocess

import pytest

from tests.support.process import COMMAND

CONFIG = "/etc/lls-ingest/lls-ingest.toml"
SERVICE_UID = 18484
_ENTER = 'mount --bind "$0/etc" /etc && mount --bind "$0/lib" /var/lib && exec "$@"'
WITHOUT_PRIVILEGES = ("setpriv", "--bounding-set=-all", "--inh-caps=-all")
"""Root is then held to a file's mode as anyone is, and can still read its own Python."""


class Installed:
    def __init__(self, folder):
        self.config = folder / CONFIG[1:]
        self.home = folder / "lib/lls-ingest"
        self.here = folder / "here"
        for each in (self.config.parent, self.home, self.here):
            each.mkdir(parents=True)
        (folder / "etc/passwd").write_text(f"lls-ingest:x:{SERVICE_UID}:{SERVICE_UID}::/var/lib/lls-ingest:\n")
        (folder / "etc/group").write_text(f"lls-ingest:x:{SERVICE_UID}:\n")
        self.config.write_text('centre = "BCWH"\n[archive]\ndirectory = "/var/lib/lls-ingest"')
        self.prefix = ["unshare", "--mount", "sh", "-c", _ENTER, str(folder)]
        if os.geteuid() or subprocess.run([*self.prefix, "true"], capture_output=True, check=False).returncode:
            pytest.skip("needs the right to mount a file system")
        os.chown(self.home, SERVICE_UID, SERVICE_UID)
        # Not the machine's own systemd either.
        self.systemctl = folder / "systemctl"
        self.systemctl.write_text('#!/bin/sh\nexec cat "$0.$2"\n')
        self.systemctl.chmod(0o755)
        self.variables = {"LLS_INGEST_CONFIG": "", "PATH": f"{folder}:{os.environ['PATH']}"}

    def run(self, *arguments, prefix=(), **variables):
        return subprocess.run(
            [*self.prefix, *prefix, COMMAND, *map(str, arguments)],
            cwd=self.here,
            env=os.environ | self.variables | variables,
            capture_output=True,
            text=True,
            timeout=120,
            check=False,
        )
