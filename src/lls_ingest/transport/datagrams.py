"""Takes the waiting datagrams off a socket: thousands in a few system calls, or one by one where that fails.

Either way the result is each sender's bytes in their order, under the raw form of its address.
"""

import ctypes
import errno
import mmap
import os
import socket
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol

import numpy as np

from lls_ingest.transport import pktinfo

LARGEST_DATAGRAM = 65_535
DATAGRAMS_PER_TURN = 4096
BYTES_PER_TURN = 2**20
_PER_CALL = 512
_PER_CALL_IF_LARGE = BYTES_PER_TURN // LARGEST_DATAGRAM
_SLOT_BYTES = 128
"""A frame and a heartbeat. Longer datagrams run on into an overflow area, whose pages exist only once written."""
_OVERFLOW_BYTES = 2**16
_NAME_BYTES = 32
_FAMILY = np.uint64(0xFFFF)


class Received(NamedTuple):
    """A peer can come more than once. `counts` are the datagrams in each chunk."""

    peers: list[Hashable]
    chunks: list[bytes]
    counts: list[int]
    is_all: bool
    pktinfos: Callable[[], dict[Hashable, bytes]]
    """For each peer, where it sent to. Empty bytes if the socket has but one address."""


class DatagramReader(Protocol):
    def receive(self) -> Received: ...

    def address_of(self, peer: Any) -> tuple[str, int]: ...  # noqa: ANN401


def reader_for(sock: socket.socket) -> DatagramReader:
    """Batched, unless the C library lacks recvmmsg or a sandbox forbids it."""
    recvmmsg = getattr(ctypes.CDLL(None, use_errno=True), "recvmmsg", None)
    if recvmmsg and recvmmsg(sock.fileno(), None, 0, socket.MSG_DONTWAIT, None) == 0:
        return BatchedReader(sock, recvmmsg)
    return PlainReader(sock)


class PlainReader:
    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        self._control_bytes = socket.CMSG_SPACE(pktinfo.ask_for(sock))

    def receive(self) -> Received:
        pktinfos: dict[Hashable, bytes] = {}
        received, bytes_left = Received([], [], [], False, lambda: pktinfos), BYTES_PER_TURN
        while bytes_left > 0 and len(received.peers) < DATAGRAMS_PER_TURN:
            try:
                datagram, controls, _, peer = self._socket.recvmsg(LARGEST_DATAGRAM, self._control_bytes)
            except OSError as error:
                if received.peers or isinstance(error, BlockingIOError):
                    return received._replace(is_all=True)
                raise
            pktinfos[peer] = controls[0][2] if controls else b""
            received.peers.append(peer)
            received.chunks.append(datagram)
            received.counts.append(1)
            bytes_left -= len(datagram)
        return received

    def address_of(self, peer: tuple[str, int]) -> tuple[str, int]:
        return peer[0], peer[1]


# struct iovec and struct mmsghdr of recvmmsg(2), with the kernel's own types.
_IOVEC = np.dtype([("base", np.uintp), ("length", np.uintp)], align=True)
_MSGHDR = np.dtype(
    [
        ("name", np.uintp),
        ("name_length", np.uint32),
        ("iov", np.uintp),
        ("iov_count", np.uintp),
        ("control", np.uintp),
        ("control_length", np.uintp),
        ("flags", np.int32),
    ],
    align=True,
)
_MMSGHDR = np.dtype([("header", _MSGHDR), ("length", np.uint32)], align=True)


class BatchedReader:
    def __init__(self, sock: socket.socket, recvmmsg: Callable[..., int]) -> None:
        self._socket = sock
        self._recvmmsg = recvmmsg
        self._per_call = _PER_CALL
        self._slots = np.zeros((DATAGRAMS_PER_TURN, _SLOT_BYTES), np.uint8)
        self._names = np.zeros((DATAGRAMS_PER_TURN, _NAME_BYTES), np.uint8)
        self._overflow = mmap.mmap(-1, _PER_CALL * _OVERFLOW_BYTES, mmap.MAP_PRIVATE)
        self._iovecs = np.zeros((DATAGRAMS_PER_TURN, 2), _IOVEC)
        self._messages = np.zeros(DATAGRAMS_PER_TURN, _MMSGHDR)

        index = np.arange(DATAGRAMS_PER_TURN, dtype=np.uintp)
        overflow_address = np.frombuffer(self._overflow, np.uint8).ctypes.data
        self._iovecs["base"][:, 0] = self._slots.ctypes.data + index * _SLOT_BYTES
        self._iovecs["base"][:, 1] = overflow_address + index % _PER_CALL * _OVERFLOW_BYTES
        self._iovecs["length"] = _SLOT_BYTES, _OVERFLOW_BYTES
        headers = self._messages["header"]
        headers["name"], headers["name_length"] = self._names.ctypes.data + index * _NAME_BYTES, _NAME_BYTES
        headers["iov"], headers["iov_count"] = self._iovecs.ctypes.data + index * self._iovecs.strides[0], 2
        size = pktinfo.ask_for(sock)
        self._controls = np.zeros((DATAGRAMS_PER_TURN, socket.CMSG_SPACE(size)), np.uint8)
        self._pktinfo_size, self._control_size = size, socket.CMSG_SPACE(size)
        if size:  # The kernel writes back the length that it used, which is this one every time.
            headers["control_length"] = self._controls.strides[0]
            headers["control"] = self._controls.ctypes.data + index * self._controls.strides[0]
        self._messages_address, self._lengths = self._messages.ctypes.data, self._messages["length"]
        # The same memory again. For a datagram or two, these cost a fraction of NumPy's views.
        self._each_length = self._lengths.data
        self._slot_bytes, self._name_bytes = self._slots.reshape(-1).data, self._names.reshape(-1).data
        self._control_bytes = self._controls.reshape(-1).data
        self._whole_names = self._names.reshape(-1).view(f"V{_NAME_BYTES}")
        # All of a sockaddr_in that matters is in its first eight bytes.
        self._name_words = self._names.view("<u8")[:, : 1 if sock.family == socket.AF_INET else None]

    def receive(self) -> Received:
        count, is_all = 0, False
        while not is_all and count + self._per_call <= DATAGRAMS_PER_TURN:
            asked, first = self._per_call, count
            count += self._call(first, asked)
            is_all = count - first < asked
            if count > first and max(self._each_length[first:count]) > _SLOT_BYTES:
                return self._one_by_one(count, is_all)  # Before the next call reuses the overflow area.
        self._per_call = _PER_CALL
        return self._by_sender(count, is_all) if count > _PER_CALL_IF_LARGE else self._one_by_one(count, is_all)

    def address_of(self, peer: bytes) -> tuple[str, int]:
        host = peer[4:8] if self._socket.family == socket.AF_INET else peer[8:24]
        return socket.inet_ntop(self._socket.family, host), int.from_bytes(peer[2:4], "big")

    def _pktinfos_of(self, count: int) -> Callable[[], dict[Hashable, bytes]]:
        """Seldom asked for, and by then another call may have filled the arrays."""
        names = self._name_bytes[: count * _NAME_BYTES].tobytes()
        controls = self._control_bytes[: count * self._control_size].tobytes()
        return lambda: {
            names[index * _NAME_BYTES : (index + 1) * _NAME_BYTES]: controls[start : start + self._pktinfo_size]
            for index, start in enumerate(range(socket.CMSG_LEN(0), len(controls) + 1, self._control_size))
        }

    def _call(self, first: int, asked: int) -> int:
        messages = ctypes.c_void_p(self._messages_address + first * _MMSGHDR.itemsize)
        if (count := self._recvmmsg(self._socket.fileno(), messages, asked, socket.MSG_DONTWAIT, None)) >= 0:
            return count
        if (number := ctypes.get_errno()) in (errno.EAGAIN, errno.EINTR) or first:
            return 0
        raise OSError(number, os.strerror(number))

    def _by_sender(self, count: int, is_all: bool) -> Received:
        names = self._name_words[:count]
        if names.shape[1] == 1:  # The family's two bytes make room for the index, and a plain sort is far faster.
            order = (np.sort(names[:, 0] & ~_FAMILY | np.arange(count, dtype=np.uint64)) & _FAMILY).view(np.int64)
        else:
            order = np.lexsort(names.T)
        names, lengths = names.take(order, axis=0), self._lengths[:count].copy()[order]
        firsts = np.flatnonzero(np.append(True, (names[1:] != names[:-1]).any(axis=1)))
        rows = self._slots[:count, : lengths.max()].take(order, axis=0)
        data = (rows if lengths.min() == rows.shape[1] else rows[np.arange(rows.shape[1]) < lengths[:, None]]).tobytes()
        stops = np.add.reduceat(lengths, firsts).cumsum().tolist()
        chunks = [data[start:stop] for start, stop in zip([0, *stops], stops, strict=False)]
        counts = np.diff(firsts, append=count).tolist()
        return Received(self._whole_names[order[firsts]].tolist(), chunks, counts, is_all, self._pktinfos_of(count))

    def _one_by_one(self, count: int, is_all: bool) -> Received:
        lengths, chunks = self._each_length[:count].tolist(), []
        peers: list[Hashable] = []
        for index, length in enumerate(lengths):
            rest = index % _PER_CALL * _OVERFLOW_BYTES
            overflow = self._overflow[rest : rest + length - _SLOT_BYTES] if length > _SLOT_BYTES else b""
            slot, name = index * _SLOT_BYTES, index * _NAME_BYTES
            chunks.append(self._slot_bytes[slot : slot + min(length, _SLOT_BYTES)].tobytes() + overflow)
            peers.append(self._name_bytes[name : name + _NAME_BYTES].tobytes())
        if (total := sum(lengths)) > BYTES_PER_TURN:
            self._overflow.madvise(mmap.MADV_DONTNEED)
        if total:
            self._per_call = min(_PER_CALL, max(_PER_CALL_IF_LARGE, BYTES_PER_TURN * count // total))
        return Received(peers, chunks, [1] * count, is_all, self._pktinfos_of(count))
