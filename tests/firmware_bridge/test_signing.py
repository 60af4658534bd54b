import hashlib

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

import uaro
from firmware_bridge.framing import Framer
from firmware_bridge.signing import Signatures, read_key
from tests.firmware_bridge.scripted_vehicle import heartbeat, packed

KEY = bytes(range(32))
NOW_UNIX_S = 1_420_070_400 + 1000
NOW_TICKS = 100_000_000


def signed(ticks, key=KEY):
    encoder = mavlink.MAVLink(None, 1, 1)
    encoder.signing.secret_key, encoder.signing.sign_outgoing = key, True
    encoder.signing.timestamp = ticks
    return bytes(heartbeat().pack(encoder))


def accepted(*stream):
    signatures = Signatures(KEY)
    assert signatures.next_timestamp(NOW_UNIX_S) == NOW_TICKS
    return [signatures.accepts(frame) for frame in Framer().feed(b"".join(stream))]


def test_only_fresh_frames_with_our_key_are_accepted():
    good, other_key = signed(NOW_TICKS), signed(NOW_TICKS + 1, bytes(32))
    stream = [signed(5), good, good, packed(heartbeat()), other_key, signed(NOW_TICKS + 2)]
    assert accepted(*stream) == [False, True, False, False, False, True]


def test_a_damaged_timestamp_does_not_lock_out_later_frames():
    damaged = bytearray(signed(NOW_TICKS))
    damaged[-7] = 0x7F
    assert accepted(bytes(damaged), signed(NOW_TICKS + 1)) == [False, True]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "key"),
    [(KEY.hex().upper(), KEY), ("open sesame", hashlib.sha256(b"open sesame").digest())],
)
def test_a_key_file_holds_hex_digits_or_a_passphrase(tmp_path, encoding, text, key):
    (tmp_path / "key").write_bytes(f"{text}\r\n".encode(encoding))
    assert read_key(tmp_path / "key") == key


@pytest.mark.parametrize("text", ["", "\n", "two\nlines", "x" * 5000])
def test_a_file_that_is_no_key_is_refused(tmp_path, text):
    (tmp_path / "key").write_text(text)
    with pytest.raises(uaro.BadInput):
        read_key(tmp_path / "key")
