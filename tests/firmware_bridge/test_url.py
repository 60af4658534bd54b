import pytest

import uaro
from firmware_bridge.url import NetworkAddress, SerialAddress, parse_url

BY_PATH = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:2:1.0"


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("/dev/ttyACM0", SerialAddress("/dev/ttyACM0", 115200)),
        (" /dev/ttyUSB0,921600\n", SerialAddress("/dev/ttyUSB0", 921600)),
        ("/dev/ttyUSB0:57600", SerialAddress("/dev/ttyUSB0", 57600)),
        ("serial:///dev/ttyACM0:57600", SerialAddress("/dev/ttyACM0", 57600)),
        ("serial:///dev/ttyACM0", SerialAddress("/dev/ttyACM0", 115200)),
        ("serial_flowcontrol:///dev/ttyS0:921600", SerialAddress("/dev/ttyS0", 921600, True)),
        (BY_PATH, SerialAddress(BY_PATH, 115200)),
        (f"{BY_PATH},57600", SerialAddress(BY_PATH, 57600)),
        ("udpin:127.0.0.1:14550", NetworkAddress("udpin", "127.0.0.1", 14550)),
        ("UDPIN://0.0.0.0:14540", NetworkAddress("udpin", "0.0.0.0", 14540)),
        ("udp:localhost:14550", NetworkAddress("udpin", "localhost", 14550)),
        ("udp://:14540", NetworkAddress("udpin", "0.0.0.0", 14540)),
        ("udp://127.0.0.1:14580", NetworkAddress("udpout", "127.0.0.1", 14580)),
        ("127.0.0.1:14550", NetworkAddress("udpin", "127.0.0.1", 14550)),
        ("udpout:127.0.0.1:14580", NetworkAddress("udpout", "127.0.0.1", 14580)),
        ("udpout://[::1]:14580", NetworkAddress("udpout", "::1", 14580)),
        ("tcp:127.0.0.1:5760", NetworkAddress("tcp", "127.0.0.1", 5760)),
        ("tcp://:5760", NetworkAddress("tcp", "127.0.0.1", 5760)),
        ("tcpout://localhost:5760", NetworkAddress("tcp", "localhost", 5760)),
        ("tcpin:127.0.0.1:5760", NetworkAddress("tcpin", "127.0.0.1", 5760)),
    ],
)
def test_every_spelling_names_its_address(url, address):
    assert parse_url(url) == address


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("", "names no device"),
        ("udpn:127.0.0.1:14550", "Did you mean 'udpin'"),
        ("udpin:127.0.0.1", "needs a port"),
        ("tcp:127.0.0.1:70000", "needs a port"),
        ("/dev/ttyUSB0,fast", "needs a baud rate"),
        ("/dev/ttyUSB0,0", "needs a baud rate"),
        ("/dev/tty\0", "control character"),
    ],
)
def test_a_bad_url_names_its_fault(url, words):
    with pytest.raises(uaro.BadInput, match=words):
        parse_url(url)
