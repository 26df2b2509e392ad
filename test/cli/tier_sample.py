"""A clean tier file, for tests to vary."""
KEY = "8f95f09245765f80256934e50c66207f"

CLEAN = f"""\
version: 1
balancers: [10.0.2.2/32, fd00:2::2/128]
services:
  - name: www
    addresses: ["10.99.0.100:443", "[fd00:99::100]:443"]
    forward: gue
    cid-configs:
      - config-id: 0
        server-id-length: 4
        nonce-length: 12
        cid-key: {KEY}
        nonce-layout: weft
    backends:
      - {{name: a, server-id: "00000010", address: 127.0.0.1, weight: 1000}}
      - {{name: b, server-id: "0a0b0c0d", address: "fd00:2::4"}}
    health: {{check: quic, interval: 1500ms}}
"""


def edited(old, new, text=CLEAN):
    assert old in text
    return text.replace(old, new, 1)
