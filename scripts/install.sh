#!/bin/sh
# Installs or upgrades lls-ingest as a systemd service, from the folder that `make wheels` fills.
# It needs no network, keeps an existing configuration, and neither starts nor restarts anything.
set -eu
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}

fail() {
    echo "error: $1" >&2
    exit 1
}

[ "$(id -u)" = 0 ] || fail "run this as root"
ls wheels/lls_ingest-*.whl >/dev/null 2>&1 || fail "wheels/ is missing: run 'make wheels' on a machine with internet"
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "Python 3.11 or later is needed: try PYTHON=python3.11 $0"

umask 022
[ -x /opt/lls-ingest/bin/pip ] || "$python" -m venv /opt/lls-ingest
/opt/lls-ingest/bin/pip install --quiet --no-index --force-reinstall wheels/*.whl
ln -sf /opt/lls-ingest/bin/lls-ingest /usr/local/bin/lls-ingest

[ -e /etc/lls-ingest/lls-ingest.toml ] || install -D -m 644 -t /etc/lls-ingest config/lls-ingest.toml
install -D -m 644 -t /usr/local/share/doc/lls-ingest docs/*.md
install -D -m 644 -t /etc/systemd/system systemd/lls-ingest.service systemd/lls-ingest.socket
install -D -m 644 -t /etc/sysctl.d systemd/60-lls-ingest.conf
install -D -m 644 systemd/lls-ingest.sysusers /etc/sysusers.d/lls-ingest.conf

systemd-sysusers lls-ingest.conf
sysctl --quiet --load /etc/sysctl.d/60-lls-ingest.conf ||
    echo "warning: could not apply /etc/sysctl.d/60-lls-ingest.conf now" >&2
systemctl daemon-reload

echo "Installed $(/opt/lls-ingest/bin/lls-ingest --version)."
echo "First time: edit /etc/lls-ingest/lls-ingest.toml, then run: systemctl enable --now lls-ingest"
echo "Upgrade: systemctl restart lls-ingest"
