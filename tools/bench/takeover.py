"""How long a takeover takes with 64 queues and 64 workers. It runs in a guest, since a kernel with
`rcu_expedited` hides the cost of closing AF_XDP sockets."""
import os
import sys
import time

from lab import Daemon, Lab, endpoint

SIZE = 64
PATIENCE_S = 600


def serve(lab: Lab) -> float:
    """Returns the seconds until the new server has the traffic."""
    began = time.monotonic()
    server = Daemon(lab.server, "serve", "--listen", endpoint(lab.server.ipv4),
                    *lab.site_arguments(["--interface", "eth0", "--rx", "xdp", "--takeover",
                                         "--workers", SIZE]))
    server.wait_until(lambda: "listening on" in server.log(), "starting", PATIENCE_S)
    return time.monotonic() - began


def main() -> None:
    """Each argument is NAME=PROGRAM."""
    print(f"{SIZE} queues and {SIZE} workers, in seconds, under Linux {os.uname().release}")
    print(f"  {'':20}{'start':>10}{'takeover':>10}")
    for name, program in (argument.split("=", 1) for argument in sys.argv[1:]):
        os.environ["WEFT"] = program
        with Lab(links=1, queues=SIZE) as lab:
            lab.server, lab.certificate  # made before the clock starts
            print(f"  {name:20}{serve(lab):10.1f}{serve(lab):10.1f}")


if __name__ == "__main__":
    main()
