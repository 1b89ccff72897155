"""Asks a running daemon, directly: a proxy named in the environment has no business with it."""

import json
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from typing import Any

from lls_ingest.errors import OperatorError
from lls_ingest.messages import Message
from lls_ingest.settings.address import Address

_TIMEOUT_S = 10


def get_json(address: Address, path: str) -> Any:  # noqa: ANN401
    loopback = "::1" if address.host.version == 6 else "127.0.0.1"
    host = loopback if address.host.is_unspecified else str(address.host)
    try:
        with closing(HTTPConnection(host, address.port, timeout=_TIMEOUT_S)) as connection:
            connection.request("GET", path)
            if (response := connection.getresponse()).status != 200:
                raise HTTPException(Message("status {status}", status=response.status))
            return json.load(response)
    except (OSError, HTTPException, ValueError) as error:
        raise OperatorError(
            Message(
                "no lls-ingest answers at {address} ({error}): check that it runs, "
                "and health.http in its configuration",
                address=address,
                error=error,
            )
        ) from None
