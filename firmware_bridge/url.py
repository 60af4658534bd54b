"""Connection URLs, as pymavlink, MAVProxy and MAVSDK spell them."""

import re
from dataclasses import dataclass

from uaro.errors import BadInput
from uaro.spelling import nearest

DEFAULT_BAUD = 115_200
MAX_BAUD = 12_000_000
MAX_PORT = 65_535

_EXAMPLES = "Write /dev/ttyUSB0,921600, udpin:127.0.0.1:14550, udpout:HOST:PORT or tcp:HOST:PORT."
_SERIAL_SCHEMES = ("serial", "serial_flowcontrol")
_NETWORK_SCHEMES = {
    "udp": "udpin",
    "udpin": "udpin",
    "udpout": "udpout",
    "udpbcast": "udpbcast",
    "tcp": "tcp",
    "tcpout": "tcp",
    "tcpin": "tcpin",
}


@dataclass(frozen=True)
class SerialAddress:
    device: str
    baud: int = DEFAULT_BAUD
    flow_control: bool = False

    def __str__(self) -> str:
        return f"{self.device},{self.baud}"


@dataclass(frozen=True)
class NetworkAddress:
    kind: str  # udpin, udpout, udpbcast, tcp or tcpin
    host: str
    port: int

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.kind}:{host}:{self.port}"


def parse_url(url: str) -> SerialAddress | NetworkAddress:
    text = url.strip()
    if not text.isprintable():
        raise BadInput(f"the URL {url!r} holds a control character. {_EXAMPLES}")
    scheme, colon, rest = text.partition(":")
    if not colon or "/" in scheme:
        return _serial(url, text, flow_control=False)
    scheme = scheme.lower()
    # MAVSDK's old udp:// calls the host that it names, where pymavlink's udp: always listens.
    if scheme == "udp" and rest.startswith("//") and not rest.startswith(("//:", "//0.0.0.0:")):
        scheme = "udpout"
    rest = rest.removeprefix("//")
    if scheme in _SERIAL_SCHEMES:
        return _serial(url, rest, flow_control=scheme == "serial_flowcontrol")
    if scheme in _NETWORK_SCHEMES:
        return _network(url, _NETWORK_SCHEMES[scheme], rest)
    if rest.isdecimal():  # MAVProxy reads a bare HOST:PORT as UDP input.
        return _network(url, "udpin", text)
    known = nearest(scheme, [*_NETWORK_SCHEMES, *_SERIAL_SCHEMES])
    raise BadInput(f"the URL {url!r} has the unknown scheme {scheme!r}. {known}")


def _serial(url: str, text: str, flow_control: bool) -> SerialAddress:
    device, comma, baud = text.rpartition(",")
    if not comma:
        # Names under /dev/serial/by-path hold colons too, but never end in one and digits.
        match = re.fullmatch(r"(.*):(\d+)", text)
        device, baud = match.groups() if match else (text, str(DEFAULT_BAUD))
    if not device.strip():
        raise BadInput(f"the URL {url!r} names no device. {_EXAMPLES}")
    return SerialAddress(device.strip(), _number(url, "baud rate", baud, MAX_BAUD), flow_control)


def _network(url: str, kind: str, text: str) -> NetworkAddress:
    host, _, port = text.removesuffix("/").rpartition(":")
    number = _number(url, "port", port, MAX_PORT)
    host = host.removeprefix("[").removesuffix("]")
    if not host:
        host = "0.0.0.0" if kind.endswith("in") else "127.0.0.1"
    return NetworkAddress(kind, host, number)


def _number(url: str, what: str, text: str, most: int) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text.strip()) or not 1 <= int(text) <= most:
        raise BadInput(f"the URL {url!r} needs a {what} from 1 to {most:,}. {_EXAMPLES}")
    return int(text)
