"""Socket addresses and allow lists, as people write them."""

import ipaddress
from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from typing import Any, Self

from lls_ingest.messages import Message

Host = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network


@dataclass(frozen=True)
class Address:
    host: Host
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """`192.0.2.1:18484` or `[2001:db8::1]:18484`. No names: a receiver must start without DNS."""
        host, _, port = text.strip().rpartition(":")
        try:
            if not (port.isdecimal() and int(port) <= 65535):
                raise ValueError(port)
            if host.startswith("[") and host.endswith("]"):
                return cls(IPv6Address(host[1:-1]), int(port))
            return cls(IPv4Address("127.0.0.1" if host == "localhost" else host), int(port))
        except ValueError:
            raise ValueError(
                Message(
                    "{text!r} is not an address: write an IP address and a port up to 65535, "
                    'such as "0.0.0.0:18484" or "[::]:18484"',
                    text=text,
                )
            ) from None

    @classmethod
    def of_socket(cls, name: tuple[Any, ...]) -> Self:
        return cls(ipaddress.ip_address(name[0]), name[1])

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if self.host.version == 6 else f"{self.host}:{self.port}"


def plain_host(text: str) -> Host:
    """A dual-stack socket reports an IPv4 sender as `::ffff:192.0.2.1`. This gives the IPv4 address back."""
    host = ipaddress.ip_address(text)
    return getattr(host, "ipv4_mapped", None) or host


def parse_network(text: str) -> Network:
    try:
        network = ipaddress.ip_network(text.strip(), strict=False)
    except ValueError:
        raise ValueError(
            Message(
                '{text!r} is not an IP address or network: write "192.0.2.7", "192.0.2.0/24" or "2001:db8::/32"',
                text=text,
            )
        ) from None
    if isinstance(network, IPv6Network) and (mapped := network.network_address.ipv4_mapped):
        return IPv4Network((mapped, network.prefixlen - 96))
    return network


def is_allowed(host: Host, allow: Iterable[Network] | None) -> bool:
    """Only a loopback listener can do without a list, and then takes whoever can reach it."""
    return allow is None or any(host in network for network in allow)
