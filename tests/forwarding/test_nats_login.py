import base64
import json
import os
import signal

import nkeys
import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from lls_ingest.forwarding.nats_login import login_options
from lls_ingest.settings.forwarding import Nats
from tests.support import wire
from tests.support.nats_server import Cluster
from tests.support.process import run

NOW = wire.now()


def new_key(prefix):
    return nkeys.from_seed(bytearray(nkeys.encode_seed(os.urandom(32), prefix)))


def jwt(issuer, subject, **nats):
    def encoded(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    claims = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode(), "nats": nats | {"version": 2}}
    signed = b".".join(encoded(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, claims))
    return (signed + b"." + encoded(issuer.sign(signed))).decode()


def operator_and_user():
    """A server's configuration that trusts a new operator, and the text of a credentials file for one user."""
    operator, user = new_key(nkeys.PREFIX_BYTE_OPERATOR), new_key(nkeys.PREFIX_BYTE_USER)
    system, account = (new_key(nkeys.PREFIX_BYTE_ACCOUNT) for _ in range(2))
    unlimited = dict.fromkeys(["subs", "data", "payload"], -1)
    limits = unlimited | dict.fromkeys(["conn", "disk_storage", "streams", "consumer"], -1)
    config = {
        "operator": jwt(operator, operator, type="operator"),
        "system_account": system.public_key.decode(),
        "resolver": "MEMORY",
        "resolver_preload": {
            system.public_key.decode(): jwt(operator, system, type="account"),
            account.public_key.decode(): jwt(operator, account, type="account", limits=limits),
        },
    }
    parts = {"NATS USER JWT": jwt(account, user, type="user", **unlimited), "USER NKEY SEED": user.seed.decode()}
    return config, "\n".join(
        f"-----BEGIN {name}-----\n{text}\n------END {name}------\n" for name, text in parts.items()
    )


def test_credentials_file_is_named_while_wrong_and_works_once_put_right_in_notepad(tmp_path, daemons):
    config, credentials = operator_and_user()
    (tmp_path / "server.conf").write_text(json.dumps(config))
    (file := tmp_path / "user.creds").write_text("")
    with Cluster(tmp_path, options=[f"--config={tmp_path}/server.conf"]) as cluster:
        daemon = daemons("one", nats={"servers": cluster.urls, "credentials_file": str(file), "consume": True}).start()
        daemon.udp().send(wire.stroke(1, NOW))
        assert f"{file}: it holds no NATS USER JWT" in daemon.wait_for("target_failed")["error"]
        file.write_text(credentials, encoding="utf-16", newline="\r\n")
        daemon.wait_for_health(frames_archived=1, frames_duplicate=1)


def test_token_lets_in_only_who_has_it(tmp_path, daemons):
    with Cluster(tmp_path, options=["--auth=s3cret-right"]) as cluster:
        nats = {"servers": cluster.urls, "consume": True}
        right, wrong = (daemons(name, nats=nats | {"token": f"s3cret-{name}"}).start() for name in ("right", "wrong"))
        right.udp().send(wire.stroke(1, NOW))
        right.wait_for_health(frames_archived=1, frames_duplicate=1)
        assert "check the credentials" in wrong.wait_for("target_failed")["error"]
        assert "s3cret" not in right.log.read_text() + wrong.log.read_text()


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"credentials_file": "missing"}, "credentials_file, .*missing: No such file"),
        ({"credentials_file": "cut.creds"}, "credentials_file, .*cut.creds: it holds no USER NKEY SEED"),
        ({"tls_ca": "missing"}, "tls_ca, .*missing: No such file"),
        ({"tls_ca": "key"}, "tls_ca, .*key: it holds no certificate"),
        ({"tls_cert": "key", "tls_key": "cert"}, "tls_cert, .*key: it holds no certificate"),
        ({"tls_cert": "cert"}, "tls_key, .*cert: it is not the key of tls_cert"),
        ({"tls_cert": "cert", "tls_key": "missing"}, "tls_key, .*missing: No such file"),
        ({"tls_cert": "cert", "tls_key": "locked"}, "tls_key, .*locked: it is locked with a passphrase"),
    ],
)
def test_file_of_no_use_is_named_with_its_key(tmp_path, files, message):
    ours = trustme.CA().issue_cert("127.0.0.1")
    ours.cert_chain_pems[0].write_to_path(tmp_path / "cert")
    ours.private_key_pem.write_to_path(tmp_path / "key")
    lock = serialization.BestAvailableEncryption(b"phrase")
    key = serialization.load_pem_private_key(ours.private_key_pem.bytes(), None)
    (tmp_path / "locked").write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)
    )
    (tmp_path / "cut.creds").write_text("-----BEGIN NATS USER JWT-----\ney.ey.x\n-----BEGIN USER NKEY SEED-----\n")
    with pytest.raises(ValueError, match=message):
        login_options(Nats(**{name: tmp_path / file for name, file in files.items()}))


def test_tls_and_passwords_work_and_no_secret_is_shown(tmp_path, daemons):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "both.pem")
    options = [
        "--user=lls",
        "--pass=s3cret-right",
        "--tlsverify",
        f"--tlscert={pem}",
        f"--tlskey={pem}",
        f"--tlscacert={tmp_path}/ca.pem",
    ]
    with Cluster(tmp_path, options=options) as cluster:
        tls = {"tls_ca": f"{tmp_path}/ca.pem", "tls_cert": str(pem), "consume": True}
        right = daemons("right", nats=tls | {"servers": cluster.urls, "user": "lls"})
        wrong = daemons("wrong", nats=tls | {"servers": [cluster.urls[0].replace("//", "//lls:s3cret-wrong@")]})
        right.start(env={"LLS_INGEST_NATS__PASSWORD": "s3cret-right"}).udp().send(wire.stroke(1, NOW))
        right.wait_for_health(frames_archived=1, frames_duplicate=1)
        wrong.start().wait_for("target_failed")
        assert "authentication error" in (tmp_path / "n0.log").read_text()
        shown = [
            run("check-config", "--config", wrong.config).stdout,
            wrong.get("/api/status")[1],
            wrong.get("/metrics")[1],
        ]
        for count, mistake in enumerate(
            ["password = s3cret", 'password = ["s3cret"]', 'servers = "nats://a:s3cret@b"'], 1
        ):
            wrong.config.write_text(f"[nats]\n{mistake}")
            wrong.process.send_signal(signal.SIGHUP)
            wrong.wait_for("reload_failed", count)
        assert "s3cret" not in "".join([*shown, right.log.read_text(), wrong.log.read_text()])
