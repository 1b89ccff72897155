"""Many descriptors behind one: a Unix datagram socket with a single message that carries them.

systemd's work grows with the square of the descriptors in its store, and their names must fit into one variable.
The message is only ever peeked at, so a process that dies with a bundle leaves it whole for the next.
With one message to a socket, no queue or buffer size is a limit.
"""

import array
import socket
from collections.abc import Sequence

BUNDLE_SIZE = 64
"""Half of the descriptors that the daemon keeps spare, so that it can always open one more bundle."""
_VERSION_1 = b"lls-ingest bundle 1"
_SCM_MAX_FD = 253


def pack(descriptors: Sequence[int]) -> socket.socket:
    sender, bundle = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    with sender:
        try:
            socket.send_fds(sender, [_VERSION_1], descriptors)
        except OSError:
            bundle.close()
            raise
    return bundle


def peek(bundle: socket.socket) -> tuple[list[int], bool]:
    """Copies of the descriptors, and whether there was room for them all. `OSError` if it is no bundle."""
    descriptors = array.array("i")
    room = socket.CMSG_SPACE(_SCM_MAX_FD * descriptors.itemsize)
    # Not socket.recv_fds, which ignores its flags in Python 3.11. Without room, no descriptor is copied yet.
    text, _, _, _ = bundle.recvmsg(len(_VERSION_1) + 1, 0, socket.MSG_PEEK | socket.MSG_DONTWAIT)
    if text != _VERSION_1:
        raise OSError(f"not a bundle of a known version: {text!r}")
    _, controls, flags, _ = bundle.recvmsg(1, room, socket.MSG_PEEK | socket.MSG_DONTWAIT)
    for level, kind, data in controls:
        if (level, kind) == (socket.SOL_SOCKET, socket.SCM_RIGHTS):
            descriptors.frombytes(data)
    return list(descriptors), not flags & socket.MSG_CTRUNC
