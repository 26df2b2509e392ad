"""Made-up Initial packets from the lab's client, under addresses that lead nowhere."""
import os
import socket
import struct
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from ipaddress import IPv4Address
from itertools import cycle, islice

from cryptography.hazmat.primitives import hashes, hmac
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from lab.network import PORT, SERVICE_IPV4, Lab

SALT = bytes.fromhex("38762cf7f55934b34d179ae6a4c80cadccbb7f0a")  # RFC 9001 5.2
SOURCES = "198.18.0.0/15"  # for benchmarks (RFC 2544)
MOST_PACKETS = 400_000
BURST, PAUSE_S = 50, 0.01


def _hmac(key: bytes, message: bytes) -> bytes:
    mac = hmac.HMAC(key, hashes.SHA256())
    mac.update(message)
    return mac.finalize()


def _expand(secret: bytes, label: bytes, length: int) -> bytes:
    info = struct.pack("!HB", length, 6 + len(label)) + b"tls13 " + label + b"\0"
    return _hmac(secret, info + b"\1")[:length]


def initial(dcid: bytes, token: bytes = b"") -> bytes:
    """It opens, and holds the start of a ClientHello. So a server keeps a place for the rest."""
    secret = _expand(_hmac(SALT, dcid), b"client in", 32)
    header = (b"\xc3\0\0\0\1" + bytes([len(dcid)]) + dcid + b"\0" +
              struct.pack("!H", 0x4000 | len(token)) + token)
    header += struct.pack("!HI", 0x4000 | 1200 - len(header) - 2, 0)
    frames = b"\x06\x00\x04\x01\x00\x02\x00".ljust(1200 - len(header) - 16, b"\0")
    sealed = AESGCM(_expand(secret, b"quic key", 16)).encrypt(
        _expand(secret, b"quic iv", 12), frames, header)
    mask = Cipher(algorithms.AES(_expand(secret, b"quic hp", 16)),
                  modes.ECB()).encryptor().update(sealed[:16])
    return bytes([header[0] ^ mask[0] & 0x0f]) + header[1:-4] + mask[1:5] + sealed


def _from_source(number: int, payload: bytes) -> bytes:
    """The kernel fills in the IP header's length and checksum."""
    source = IPv4Address(SOURCES.split("/")[0]) + number % (1 << 17)
    return struct.pack("!BxxxxxxxBBxx4s4sHHHxx", 0x45, 64, socket.IPPROTO_UDP, source.packed,
                       IPv4Address(SERVICE_IPV4).packed, 1024 + number % 60_000, PORT,
                       8 + len(payload)) + payload


def random_dcid() -> bytes:
    return os.urandom(17)


@contextmanager
def flood(lab: Lab, payloads: Sequence[bytes],
          count: int = MOST_PACKETS) -> Iterator[threading.Thread]:
    """Sends them in turn to the tier's service, each time from the next address, at up to 5,000 a
    second. It stops at the end of the block, or after `count`."""
    stop = threading.Event()

    def send(raw: socket.socket) -> None:
        for number, payload in enumerate(islice(cycle(payloads), count)):
            raw.sendto(_from_source(number, payload), (SERVICE_IPV4, 0))
            if number % BURST == 0 and stop.wait(PAUSE_S):
                break

    lab.router.ip(f"route replace blackhole {SOURCES}")
    with lab.client.socket(kind=socket.SOCK_RAW, protocol=socket.IPPROTO_RAW) as raw:
        (sender := threading.Thread(target=send, args=[raw])).start()
        try:
            yield sender
        finally:
            stop.set()
            sender.join()
