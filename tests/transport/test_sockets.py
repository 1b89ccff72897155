import socket

import pytest

from lls_ingest.settings.address import is_allowed, parse_network, plain_host
from lls_ingest.settings.model import Listen
from lls_ingest.transport.sockets import bind_listener, kernel_drops, kernel_drops_from_proc


@pytest.mark.parametrize(("family", "host"), [(socket.AF_INET, "127.0.0.1"), (socket.AF_INET6, "::1")])
def test_both_ways_to_the_drop_count_give_what_was_lost(family, host):
    with socket.socket(family, socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        sock.bind((host, 0))
        for _ in range(100):
            sock.sendto(b"x", sock.getsockname())
        drops = kernel_drops(sock)
        assert 0 < drops == kernel_drops_from_proc(sock)
        for _ in range(100 - drops):
            sock.recv(1, socket.MSG_DONTWAIT)
        with pytest.raises(BlockingIOError):
            sock.recv(1, socket.MSG_DONTWAIT)


def test_ipv6_listener_leaves_ipv4_to_another_on_the_same_port():
    with bind_listener(0, [Listen(address="127.0.0.1:0")]) as ipv4:
        port = ipv4.getsockname()[1]
        listeners = [Listen(address=f"127.0.0.1:{port}"), Listen(address=f"[::]:{port}", allow=["::1"])]
        with bind_listener(1, listeners) as ipv6:
            assert ipv6.getsockname()[1] == port


@pytest.mark.parametrize(
    ("host", "entry", "allowed"),
    [
        ("::ffff:192.0.2.7", "192.0.2.0/24", True),
        ("192.0.2.7", "::ffff:192.0.2.0/120", True),
        ("192.0.2.7", "192.0.2.1/24", True),
        ("192.0.3.7", "192.0.2.0/24", False),
        ("::ffff:192.0.2.7", "::/0", False),
        ("fe80::1%lo", "fe80::/10", True),
    ],
)
def test_allow_list_matching(host, entry, allowed):
    assert is_allowed(plain_host(host), [parse_network(entry)]) is allowed
