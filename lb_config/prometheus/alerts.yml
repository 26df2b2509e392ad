# Alert rules for daemons that run with --metrics and are scraped as the job "weft".
groups:
  - name: weft
    rules:
      - alert: WeftDown
        expr: up{job="weft"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No answer. A balancer goes on forwarding, but without health checks.

      - alert: WeftNotReady
        expr: weft_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The daemon should get no traffic. `weft status` says why.

      - alert: WeftReloadFailed
        expr: weft_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The daemon runs on an older tier file. `weft reload` prints the error.

      - alert: WeftBackendDown
        expr: weft_lb_backend_healthy == 0 unless weft_lb_backend_draining == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The backend fails its health check, or has no next hop.

      - alert: WeftBackendLacksRetryKey
        expr: weft_lb_backend_has_retry_key == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Retry does not shield the backend. Check its key of retry, and its clock.

      - alert: WeftNoHealthyBackend
        expr: weft_lb_service_fail_open == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No backend is healthy, so new connections go to all of them.

      - alert: WeftBalancerCannotForward
        expr: rate(weft_lb_packets_total{verdict=~"drop_no_.*"}[5m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Packets for a service are dropped for a cause on our side.

      - alert: WeftInterfaceRefuses
        expr: weft_lb_egress_refuses == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The interface takes no frames from XDP, so the backends beyond it are cut off.

      - alert: WeftDriverDrops
        expr: rate(weft_lb_egress_refused_packets_total[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The driver drops forwarded packets. Its rings are full, or they are too long.

      - alert: WeftUnroutableIds
        expr: >
          rate(weft_lb_packets_total{verdict="forward_hash_unroutable"}[5m])
          > ignoring(verdict) 0.05 * rate(weft_lb_packets_total{verdict="forward_cid"}[5m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >
            Many connection IDs name no backend, so the tier files may differ. Drop this rule if a
            service has servers without QUIC-LB.

      - alert: WeftTunnelRefused
        expr: rate(weft_server_xdp_packets_total{verdict=~"drop_stranger|drop_no_service"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The server's tier file lacks a balancer or an address, or a stranger sends.

      - alert: WeftServerFallsBehind
        expr: >-
          rate(weft_server_dropped_by_af_xdp_total[5m]) > 10
          or rate(weft_server_fill_ring_empty_total[5m]) > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Workers do not empty their rings in time.

      - alert: WeftConnectionsRefused
        expr: sum without(worker) (rate(weft_server_connections_refused_total[5m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The server is at a limit, and turns clients away.

      - alert: WeftConnectionsEvicted
        expr: >-
          sum without(worker) (rate(weft_server_evicted_for_connections_total[5m])) > 0
          or sum without(worker) (rate(weft_server_evicted_for_handshakes_total[5m])) > 0
          or sum without(worker) (rate(weft_server_evicted_for_buffers_total[5m])) > 0
          or sum without(worker) (rate(weft_server_evicted_for_origin_total[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The server is at a limit, and the address that holds the most gives way.

      - alert: WeftCertificateInvalid
        expr: >
          weft_server_certificate_not_after_seconds < time()
          or weft_server_certificate_not_before_seconds > time()
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The certificate has expired or is not valid yet, so clients refuse it.

      # In its last two weeks, or in the last quarter of a shorter life.
      - alert: WeftCertificateExpiresSoon
        expr: >
          0 <= weft_server_certificate_not_after_seconds - time() < 14 * 86400
          < (weft_server_certificate_not_after_seconds
          - weft_server_certificate_not_before_seconds) / 4
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Renew the certificate, and reload the server.
