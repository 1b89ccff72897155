"""Servers on loopback that stand where alarms go."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

TOKEN = "693a91f6-7c11-4bc4-97a0"
TAKEN = (200, '{"errcode": 0, "errmsg": "ok"}')


class Request(NamedTuple):
    path: str
    headers: dict
    document: dict


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        status, text = self.server.answer
        self.server.requests.append(Request(self.path, dict(self.headers), json.loads(body)))
        self.server.may_answer.wait()
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


class Robot(ThreadingHTTPServer):
    """Keeps each request, and gives its present `answer`. Asked for a whole URL, it is a proxy."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.requests, self.answer, self.may_answer = [], TAKEN, threading.Event()
        self.may_answer.set()
        self.address = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.address}/send?key={TOKEN}"

    def handle_error(self, *_):
        """A daemon that has stopped takes no answer."""

    def alarms(self):
        """As a webhook gets them."""
        alarms = (alarm for request in self.requests for alarm in request.document["alarms"])
        return [(alarm["topic"], alarm["subject"], alarm["state"]) for alarm in alarms]


@contextmanager
def robot():
    with Robot() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.may_answer.set()
            server.shutdown()
