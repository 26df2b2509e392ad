# yaml-language-server: $schema=tier.schema.json
#
# Balancers in front of Weft servers. Every host gets this same file:
#   weft lb --config tier.yaml --interface eth0
#   weft serve --config tier.yaml --backend a --interface eth0
version: 1

# The balancers' own addresses. Servers accept tunnel packets from these alone.
balancers: [10.0.2.2/31]

services:
  - name: www
    # Routed to the balancers, and set on each backend's loopback interface.
    addresses: ["10.99.0.100:443", "[fd00:99::100]:443"]
    forward: gue

    cid-configs:
      - config-id: 0
        server-id-length: 4
        nonce-length: 12
        # Make your own with `weft keygen`, or name a file of it with cid-key-file.
        cid-key: 000102030405060708090a0b0c0d0e0f

    backends:
      - {name: a, server-id: "00000001", address: 10.0.2.11}
      # Twice the share of new connections.
      - {name: b, server-id: "00000002", address: 10.0.2.12, weight: 2}
      # Keeps its connections, and gets no new ones.
      - {name: c, server-id: "00000003", address: 10.0.2.13, state: draining}
      # Removed for good. Its clients are reset, and need not wait for a timeout.
      - {name: d, server-id: "00000004", state: gone}

    health: {check: quic, interval: 1s, rise: 2, fall: 3}

    # Answers a flood of Initial packets from XDP. The key is from `weft keygen`.
    # retry: {key-file: retry.key, above: 20000}

# For the servers. Paths start at this file's folder.
serve:
  cert: site.pem
  key: site.key
  # From `weft keygen --secret`. Shared, it lets any backend resume or reset another's client.
  secrets-file: secrets
  root: /srv/www
