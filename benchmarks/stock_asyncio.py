"""The receiver that one would write first: a DatagramProtocol that unpacks, checks and appends. PORT FILE."""

import asyncio
import socket
import struct
import sys
from pathlib import Path

STROKE = struct.Struct("<4BiH5B7s6f3i2f20s2B")


class Receiver(asyncio.DatagramProtocol):
    def __init__(self, path: Path) -> None:
        self.file = path.open("ab")

    def datagram_received(self, data: bytes, _address: object) -> None:
        if STROKE.unpack(data)[-2] == sum(data[:-2]) % 256:
            self.file.write(data)


async def main(port: int, path: Path) -> None:
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**25)
    sock.bind(("127.0.0.1", port))
    _, receiver = await asyncio.get_running_loop().create_datagram_endpoint(lambda: Receiver(path), sock=sock)
    while True:
        await asyncio.sleep(0.05)
        receiver.file.flush()


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]), Path(sys.argv[2])))
