#!/bin/sh
# Installs or upgrades lls-ingest from the folder that `make wheels` fills. It neither starts nor restarts the daemon.
exec sh "$(dirname "$0")/../installer/main.sh" --no-restart "$@"
