import base64
import email
import email.policy
import hashlib
import hmac
import json
import ssl
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit

import pytest
import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from lls_ingest.alarms.channels import command
from lls_ingest.alarms.channels.answer import Outcome
from lls_ingest.alarms.channels.kinds import deliver
from lls_ingest.alarms.notice import Notice
from lls_ingest.alarms.wording import compose
from lls_ingest.settings.alarms import Alarm
from tests.support import wire
from tests.support.alarm_servers import TOKEN
from tests.support.process import free_port, run, toml

NOW_S = wire.NOON.timestamp()
NOTICE = Notice(
    topic="station", state="silent", subject="57494", name="武汉", reasons=["no_frames"], since_s=NOW_S, at_s=NOW_S
)
MESSAGE = compose([NOTICE], "zh", "BABJ", NOW_S, 2048)


def send(**keys):
    return deliver(Alarm(**keys), [NOTICE], "BABJ", NOW_S)[1]


@pytest.mark.parametrize(
    ("kind", "status", "body", "outcome"),
    [
        ("wecom", 200, '{"errcode": 0}', Outcome.SENT),
        ("wecom", 200, '{"errcode": 45009}', Outcome.TRY_LATER),
        ("wecom", 200, '{"errcode": 93000}', Outcome.WRONG_SET_UP),
        ("wecom", 200, '{"errcode": 40058}', Outcome.REFUSED),
        ("wecom", 200, "<html>Please log in</html>", Outcome.TRY_LATER),
        ("wecom", 200, '{"errcode": null}', Outcome.TRY_LATER),
        ("dingtalk", 200, '{"errcode": 410100}', Outcome.TRY_LATER),
        ("dingtalk", 200, '{"errcode": 310000}', Outcome.WRONG_SET_UP),
        ("dingtalk", 502, '{"errcode": 0}', Outcome.TRY_LATER),
        ("webhook", 204, "", Outcome.SENT),
        ("webhook", 302, "", Outcome.WRONG_SET_UP),
        ("webhook", 429, "", Outcome.TRY_LATER),
    ],
)
def test_answer_is_read(robot, kind, status, body, outcome):
    robot.answer = (status, body)
    assert send(kind=kind, url=robot.url).outcome is outcome


def test_dingtalk_is_signed(robot):
    send(kind="dingtalk", url=robot.url, secret="SECabc")
    ((path, _, document),) = robot.requests
    sign = base64.b64encode(hmac.new(b"SECabc", b"1782878400000\nSECabc", hashlib.sha256).digest()).decode()
    assert parse_qs(urlsplit(path).query) == {"key": [TOKEN], "timestamp": ["1782878400000"], "sign": [sign]}
    assert document == {"msgtype": "text", "text": {"content": MESSAGE.text}}


def test_webhook_gets_version_1(robot):
    send(kind="webhook", url=robot.url)
    document, noon = robot.requests[0].document, "2026-07-01T12:00:00.000+08:00"
    assert len(document["alarms"][0].pop("id")) == 16
    alarm = {"topic": "station", "state": "silent", "subject": "57494", "name": "武汉", "reasons": ["no_frames"]}
    alarm |= {"detail": "", "since": noon, "at": noon}
    assert document == {"version": 1, "centre": "BABJ", "time": noon, "text": MESSAGE.text, "alarms": [alarm]}


def test_proxy_is_taken_from_the_channel_or_else_the_environment(robot, other_robot, monkeypatch):
    url = f"http://127.0.0.1:{free_port()}/hook"
    monkeypatch.setenv("http_proxy", f"http://{other_robot.address}")
    send(kind="wecom", url=url, proxy=f"http://me:p%40ss@{robot.address}")
    send(kind="wecom", url=url)
    assert [each.path for each in robot.requests + other_robot.requests] == [url, url]
    assert robot.requests[0].headers["Proxy-Authorization"] == "Basic " + base64.b64encode(b"me:p@ss").decode()


def test_no_failure_shows_a_secret(robot):
    robot.answer = (404, f"Nothing at {robot.url}, nor at /send?key={TOKEN}&sign=c2ln")
    closed, secure = f"127.0.0.1:{free_port()}", robot.url.replace("http", "https")
    answers = [
        send(kind="webhook", url=robot.url),
        send(kind="wecom", url=f"http://{closed}/{TOKEN}"),
        send(kind="wecom", url=secure, proxy=f"http://me:{TOKEN}@{robot.address}"),
        send(kind="command", command=["ls", f"/{TOKEN}"]),
    ]
    assert [answer.text for answer in answers[:3]] == [
        "HTTP 404 Nothing at *** nor at /send?key=***&sign=***",
        "cannot reach the server: Connection refused",
        "the proxy answered HTTP 501",
    ]
    assert answers[3].text.startswith("exit status 2")
    assert TOKEN not in answers[3].text


class Postbox:
    def __init__(self):
        self.letters = []

    async def handle_RCPT(self, _server, _session, envelope, address, _options):  # noqa: N802
        if address.startswith("gone"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):  # noqa: N802
        self.letters.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


@contextmanager
def mail_server(folder, security):
    """Yields the letters that it gets, and a channel's keys for it."""
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(folder / "ca.pem")
    tls = {"ssl_context": context, "auth_require_tls": False} if security == "tls" else {"tls_context": context}

    def log_in(_server, _session, _envelope, _mechanism, login):
        return AuthResult(success=tuple(login) == (b"lls", b"right"), handled=False)

    server = Controller(Postbox(), "127.0.0.1", free_port(), server_hostname="localhost", authenticator=log_in, **tls)
    keys = {"kind": "mail", "host": "127.0.0.1", "port": server.port, "security": security, "tls_ca": folder / "ca.pem"}
    keys |= {"user": "lls", "password": "right", "sender": "lls@example.org", "to": ["duty@example.org"]}
    server.start()
    try:
        yield server.handler.letters, keys
    finally:
        server.stop()


@pytest.mark.parametrize("security", ["tls", "starttls"])
def test_mail_goes_only_to_a_trusted_server_and_each_refusal_is_told(tmp_path, security):
    with mail_server(tmp_path, security) as (letters, keys):
        assert "CERTIFICATE_VERIFY_FAILED" in send(**keys | {"tls_ca": ""}).text
        assert send(**keys | {"password": "wrong"}).outcome is Outcome.WRONG_SET_UP
        assert send(**keys | {"to": ["gone@example.org"]}).outcome is Outcome.WRONG_SET_UP
        assert send(**keys).outcome is Outcome.SENT
        (letter,) = letters
        partly = send(**keys | {"to": ["gone@example.org", "duty@example.org"]})
    assert partly == (Outcome.SENT_TO_SOME, "gone@example.org is refused: 550 No such user")
    assert (letter["Subject"], letter.get_content().splitlines()) == (MESSAGE.title, MESSAGE.text.splitlines())


def test_command_gets_the_message_and_none_of_the_daemons_variables(tmp_path, monkeypatch):
    monkeypatch.setenv("LLS_INGEST_NATS__PASSWORD", "secret")
    monkeypatch.setenv("NOTIFY_SOCKET", "/nowhere")
    script = 'cat > "$0"; echo "[$LLS_INGEST_NATS__PASSWORD$NOTIFY_SOCKET]"'
    assert send(kind="command", command=["sh", "-c", script, str(tmp_path / "$x")]) == (
        Outcome.SENT,
        "exit status 0: []",
    )
    assert (tmp_path / "$x").read_text() == MESSAGE.text + "\n"


@pytest.mark.parametrize("program", [["sleep", "60"], ["yes"]])
def test_command_that_does_not_end_is_killed(program):
    answer = command.send(Alarm(kind="command", command=program), MESSAGE, timeout_s=0.1)
    assert answer == (Outcome.TRY_LATER, "killed after 0.1 s")


def test_alarm_test_prints_each_answer_and_fails_if_one_does(tmp_path, robot, other_robot):
    other_robot.answer = (200, json.dumps({"errcode": 93000, "errmsg": "invalid webhook url"}))
    config = tmp_path / "alarms.toml"
    config.write_text(toml({"alarm": [{"kind": "wecom", "url": each.url} for each in (robot, other_robot)]}))
    result = run("alarm", "test", "--config", config)
    assert result.stdout == "wecom    sent  errcode 0: ok\nwecom-2  FAILED  errcode 93000: invalid webhook url\n"
    assert (result.returncode, run("alarm", "test").returncode) == (1, 2)
    assert "测试消息" in robot.requests[0].document["text"]["content"]
