"""How to log in to NATS. The files are read for each new connection, so renewing one needs no restart."""

import re
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nats.aio.client import RawCredentials

from lls_ingest.settings.forwarding import Nats
from lls_ingest.settings.text import decode_text

_CREDENTIALS_PARTS = ("NATS USER JWT", "USER NKEY SEED")


def login_options(settings: Nats) -> dict[str, Any]:
    """Arguments of `Client.connect`. A file that is of no use raises a `ValueError` that names it."""
    return {
        "user": settings.user or None,
        "password": settings.password.get_secret_value() or None,
        "token": settings.token.get_secret_value() or None,
        "user_credentials": _credentials(settings.credentials_file) if settings.credentials_file else None,
        "tls": _tls(settings) if settings.tls_ca or settings.tls_cert else None,
    }


def explained(error: Exception) -> Exception:
    """A server that refuses a login hangs up at once, often before its reason can be read."""
    if isinstance(error, ConnectionResetError | BrokenPipeError) or "Authorization Violation" in str(error):
        return ConnectionError(f"the server broke off the login: check the credentials and TLS in [nats] ({error})")
    return error


def _credentials(path: Path) -> RawCredentials:
    """Rewritten clean: nats-py keeps a CR as part of the key, and searches for a missing line without end."""
    with _naming("credentials_file", path):
        text, clean = decode_text(path.read_bytes()), ""
        for part in _CREDENTIALS_PARTS:
            if not (match := re.search(rf"BEGIN {part}-+\s+(\w\S*)", text)):
                raise ValueError(f"it holds no {part}: name the .creds file that nsc made for this user")
            clean += f"BEGIN {part}\n{match[1]}\n"
    return RawCredentials(clean)


def _tls(settings: Nats) -> ssl.SSLContext:
    with _naming("tls_ca", settings.tls_ca):
        context = ssl.create_default_context(cafile=settings.tls_ca)
    if settings.tls_cert:
        with _naming("tls_cert", settings.tls_cert):
            # Alone first, because the error for the pair does not say which of the two is at fault.
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(settings.tls_cert)
        with _naming("tls_key", settings.tls_key or settings.tls_cert):
            context.load_cert_chain(settings.tls_cert, settings.tls_key, _refuse_passphrase)
    return context


def _refuse_passphrase() -> str:
    """Otherwise OpenSSL would wait for one at the terminal."""
    raise ValueError("it is locked with a passphrase: save it without one, readable by the daemon's user alone")


@contextmanager
def _naming(key: str, path: Path | None) -> Iterator[None]:
    try:
        yield
    except ssl.SSLError:
        problem = "it is not the key of tls_cert" if key == "tls_key" else "it holds no certificate"
        raise ValueError(f"cannot use nats.{key}, {path}: {problem}, in PEM form") from None
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot use nats.{key}, {path}: {getattr(error, 'strerror', error)}") from None
