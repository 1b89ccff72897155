"""One POST of JSON, for the channels that have a URL."""

import asyncio
import json
import os
import ssl
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import aiohttp
from yarl import URL

from lls_ingest.alarms.channels.answer import TIMEOUT_S, Answer, Outcome
from lls_ingest.background.threads import start_thread
from lls_ingest.settings.alarms import Alarm

_T = TypeVar("_T")
_MAX_ANSWER_BYTES = 2**14
_LATER_STATUSES = (408, 425, 429)
_CONTENT_STATUSES = (400, 413, 422)


class _Lookups(ThreadPoolExecutor):
    """A pool's threads are waited for at exit, so a name server that does not answer would hold up a restart."""

    def submit(self, work: Callable[..., _T], /, *args: Any, **kwargs: Any) -> Future[_T]:  # noqa: ANN401
        return start_thread("lookup", partial(work, *args, **kwargs))


def post(alarm: Alarm, url: str, document: object) -> Answer:
    """`SENT` stands for any 2xx, and its text is then the body."""
    try:
        status, body = asyncio.run(_post(alarm, url, json.dumps(document, ensure_ascii=False).encode()))
    except TimeoutError:
        return Answer(Outcome.TRY_LATER, f"no answer in {TIMEOUT_S:.0f} s")
    except aiohttp.ClientHttpProxyError as error:
        return Answer(Outcome.TRY_LATER, f"the proxy answered HTTP {error.status}")
    except aiohttp.ClientResponseError:  # Its text quotes the URL.
        return Answer(Outcome.TRY_LATER, "the answer is not HTTP")
    except aiohttp.ClientConnectorError as error:
        whom = "the proxy" if isinstance(error, aiohttp.ClientProxyConnectionError) else "the server"
        return Answer(Outcome.TRY_LATER, f"cannot reach {whom}: {_cause(error.os_error)}")
    if status // 100 == 2:
        return Answer(Outcome.SENT, body or f"HTTP {status}")
    if status >= 500 or status in _LATER_STATUSES:
        outcome = Outcome.TRY_LATER
    else:
        outcome = Outcome.REFUSED if status in _CONTENT_STATUSES else Outcome.WRONG_SET_UP
    return Answer(outcome, f"HTTP {status} {body}")


def post_to_chat(alarm: Alarm, url: str, text: str, outcomes: dict[int, Outcome]) -> Answer:
    """Both chat services refuse with HTTP 200, so only `errcode` 0 is a success."""
    answer = post(alarm, url, {"msgtype": "text", "text": {"content": text}})
    if answer.outcome is not Outcome.SENT:
        return answer
    try:
        fields = json.loads(answer.text)
        code = int(str(fields["errcode"]))
    except (ValueError, TypeError, KeyError):
        return Answer(Outcome.TRY_LATER, f"the answer has no errcode: {answer.text}")
    outcome = outcomes.get(code, Outcome.REFUSED) if code else Outcome.SENT
    return Answer(outcome, f"errcode {code}: {fields.get('errmsg', '')}")


async def _post(alarm: Alarm, url: str, body: bytes) -> tuple[int, str]:
    asyncio.get_running_loop().set_default_executor(_Lookups())
    async with (
        aiohttp.ClientSession(trust_env=True, timeout=aiohttp.ClientTimeout(total=TIMEOUT_S)) as session,
        session.post(
            URL(url, encoded=True),
            data=body,
            headers={"Content-Type": "application/json; charset=utf-8"},
            proxy=alarm.proxy.get_secret_value() or None,
            ssl=ssl.create_default_context(cafile=alarm.tls_ca) if alarm.tls_ca else True,
            allow_redirects=False,  # A redirected POST becomes a GET, whose success would mean nothing.
        ) as response,
    ):
        answer = b""
        while len(answer) < _MAX_ANSWER_BYTES and (piece := await response.content.read(_MAX_ANSWER_BYTES)):
            answer += piece
        return response.status, answer.decode(errors="replace")


def _cause(error: Exception) -> str:
    """asyncio words every failed connect as "Connect call failed"."""
    number = getattr(error, "errno", None) or 0
    return os.strerror(number) if number > 0 and not isinstance(error, ssl.SSLError) else str(error)
