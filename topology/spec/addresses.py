"""Where a node listens and is reached."""

import ipaddress
import re
from typing import NamedTuple

_FORM = re.compile(
    r"tcp://(?:\[(?P<v6>[0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|(?P<host>[\w.-]+|\*)):(?P<port>\d{1,5})", re.A
)


class Address(NamedTuple):
    """A TCP host and port. The host `*` is every interface."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"tcp://[{self.host}]:{self.port}" if ":" in self.host else f"tcp://{self.host}:{self.port}"

    @property
    def is_numeric(self) -> bool:
        return self._ip() is not None

    @property
    def is_loopback(self) -> bool:
        ip = self._ip()
        return ip.is_loopback if ip else self.host == "localhost"

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("*", "0.0.0.0", "::")

    def _ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        try:
            return ipaddress.ip_address(self.host)
        except ValueError:
            return None


def parse_address(text: str) -> Address:
    """The address that `text` spells. Raises ValueError with the end of a sentence about it."""
    match = _FORM.fullmatch(text)
    if not match or not 0 < int(match["port"]) < 65536:
        raise ValueError("should look like tcp://HOST:PORT, with a port from 1 to 65535")
    host = (match["v6"] or match["host"]).lower()
    address = Address("127.0.0.1" if host == "localhost" else host, int(match["port"]))
    if (match["v6"] or re.fullmatch(r"[\d.]+", host)) and not address.is_numeric:
        raise ValueError("should have a host that is an IP address or a name")
    return address
