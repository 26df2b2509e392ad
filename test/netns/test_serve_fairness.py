"""One address cannot keep others out of a full server."""
from lab import wait_for
from serving import ON_XDP, counter, fetch, wait_for_counter

LIMIT = 200


def held(server):
    return [worker["connections"] for worker in server.status()["workers"]]


def test_address_that_wants_600_of_200_connections_gives_way_on_every_worker(lab):
    server = lab.serve("--workers", 2, "--max-connections", LIMIT, "--idle-timeout", "600s",
                       *ON_XDP)
    greedy = lab.bench(lab.server.url(lab.file(100)), "--connections", 600, "--requests", 600,
                       "--hold", "600s", "--idle-timeout", "600s", paths=lab.links[:1])
    wait_for_counter(server, "connections_refused", 600 - LIMIT)
    wait_for(lambda: held(server) == [LIMIT / 2] * 2, "both workers to be full")

    for _ in range(10):
        fetch(lab, lab.server)
        assert max(held(server)) <= LIMIT / 2
    assert greedy.running
    assert 1 <= counter(server, "evicted_for_connections") <= 10
