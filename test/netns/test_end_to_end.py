"""The main job: downloads through the XDP balancer to AF_XDP workers, with Weft's client and
with foreign ones."""
import pytest

from lab import Tier, peers, wait_for

MB = 1_000_000
ON_XDP = ("--workers", 2, "--rx", "xdp")
PICOQUICS = {"PICOQUICDEMO": "draft-21", "PICOQUICDEMO_18": "draft-18"}


def shape(lab, mbit):
    for link in lab.links:
        link.shape(mbit)


def hurry(lab):
    for link in lab.links:
        link.shape(1000)


def carries_data_on_every_link(lab, transfer):
    """Links stay slow until each has shown its use, however busy the machine is."""
    for link in lab.links:
        lab.wait_for_bytes(transfer, 300_000, link)
    hurry(lab)


@pytest.mark.parametrize("tx", ["socket", "xdp"])
@pytest.mark.parametrize("family", [4, 6])
def test_two_paths_arrive_by_af_xdp_and_not_through_the_kernel(lab, family, tx):
    tier = Tier(lab, family=family).start(*ON_XDP, "--tx", tx)
    shape(lab, 20)
    file = lab.file(10 * MB)
    transfer = lab.get(tier.url(file, family), paths=lab.links)
    carries_data_on_every_link(lab, transfer)
    report = transfer.verify(file)

    assert report["multipath"] == "draft-21"
    assert report["bytes"] == 10 * MB
    assert [path["bytes_received"] > 250_000 for path in report["paths"]] == [True, True]
    assert [node.udp_received() for node in tier.backends] == [0, 0]
    counted = {path["id"]: path["packets"] for path in tier.daemons["lb0"].status()["paths"]}
    assert counted[0] > 0 and counted[1] > 0


def test_paths_on_different_queues_reach_one_worker(make_lab):
    # The kernel's hash picks the queues. It puts eight paths on one of eight once in 2 million.
    lab = make_lab(links=8, queues=8)
    tier = Tier(lab, backends=1).start(*ON_XDP)
    shape(lab, 5)
    file = lab.file(20 * MB)
    transfer = lab.get(tier.url(file), paths=lab.links)
    for link in lab.links:
        lab.wait_for_bytes(transfer, 50_000, link)
    (connection,) = tier.daemons["a"].status()["connections"]
    assert len(connection["paths"]) == 8

    def received_by_queue():
        return tier.daemons["a"].status()["workers"][connection["worker"]]["received_by_queue"]

    after_handshake = received_by_queue()
    transfer.wait_until(lambda: sum(now - then > 20 for then, now in zip(
        after_handshake, received_by_queue())) >= 2, "packets on two queues of the worker")
    hurry(lab)
    transfer.verify(file)
    assert tier.daemons["a"].status()["counters"]["relayed"] == 0
    assert tier.backends[0].udp_received() == 0


@pytest.mark.parametrize("victim", [0, 1])
def test_download_outlives_a_silent_link(lab, tier, victim):
    tier.start(*ON_XDP)
    shape(lab, 20)
    file = lab.file(10 * MB)
    transfer = lab.get(tier.url(file), paths=lab.links)
    for link in lab.links:
        lab.wait_for_bytes(transfer, 300_000, link)
    lab.links[victim].cut()
    lab.wait_for_bytes(transfer, 300_000, lab.links[1 - victim])
    hurry(lab)
    transfer.verify(file)


@pytest.mark.parametrize("family", [4, 6])
def test_ngtcp2_downloads_through_the_tier_across_nat_rebinding(lab, tier, family):
    tier.start(*ON_XDP)
    shape(lab, 20)
    transfer = peers.gtlsclient(lab, tier.address(family), lab.file(10 * MB))
    # Were packets hashed, six rebindings would all keep their backend once in 64 runs.
    for new_address in [False, True] * 3:
        lab.wait_for_bytes(transfer, 300_000)
        lab.links[0].rebind(new_address)
    hurry(lab)
    transfer.verify()
    assert [node.udp_received() for node in tier.backends] == [0, 0]


def test_weft_downloads_from_ngtcp2(lab):
    peers.gtlsserver(lab)
    file = lab.file(10 * MB)
    assert lab.get(lab.server.url(file), paths=lab.links).verify(file)["multipath"] is None


@pytest.mark.parametrize("variable", PICOQUICS)
def test_picoquic_downloads_through_the_tier_on_both_links(lab, tier, peer, variable):
    picoquic = peer(variable)
    tier.start(*ON_XDP)
    shape(lab, 20)
    transfer = peers.picoquic_client(lab, picoquic, tier.address(), lab.file(10 * MB), "-M",
                                     second_path=lab.links[1])
    carries_data_on_every_link(lab, transfer)
    transfer.verify()


def test_draft_07_picoquic_outlives_the_second_path_that_it_never_validates(lab, peer):
    picoquic = peer("PICOQUICDEMO_07")
    server = lab.serve("--multipath", "draft-07")
    shape(lab, 2)
    transfer = peers.picoquic_client(lab, picoquic, lab.server.ipv4, lab.file(20 * MB), "-M", 1,
                                     second_path=lab.links[1])
    for count in 2, 1:
        wait_for(lambda: [len(each["paths"]) for each in server.status()["connections"]] == [count])
    lab.wait_for_bytes(transfer, 300_000)
    hurry(lab)
    transfer.verify()


def test_picoquic_agrees_on_simple_wherever_the_server_lists_it(lab, peer):
    picoquic = peer("PICOQUICDEMO_07")
    server = lab.serve("--multipath", "draft-21,simple")
    shape(lab, 2)
    transfer = peers.picoquic_client(lab, picoquic, lab.server.ipv4, lab.file(10 * MB), "-M", 2)
    lab.wait_for_bytes(transfer, 100_000)
    assert [each["multipath"] for each in server.status()["connections"]] == ["simple"]
    hurry(lab)
    transfer.verify()


@pytest.mark.parametrize("variable", PICOQUICS)
def test_weft_downloads_from_picoquic_on_both_links(lab, peer, variable):
    peers.picoquic_server(lab, peer(variable), "-M")
    shape(lab, 20)
    file = lab.file(10 * MB)
    transfer = lab.get(lab.server.url(file), paths=lab.links)
    carries_data_on_every_link(lab, transfer)
    assert transfer.verify(file)["multipath"] == PICOQUICS[variable]


@pytest.mark.parametrize("dialect", ["draft-18", "draft-07", "explicit-path-id", "simple"])
def test_dialect_carries_a_download_on_both_links_through_the_tier(lab, tier, dialect):
    tier.start(*ON_XDP, "--multipath", dialect)
    shape(lab, 20)
    file = lab.file(10 * MB)
    transfer = lab.get(tier.url(file), "--multipath", dialect, paths=lab.links)
    carries_data_on_every_link(lab, transfer)
    report = transfer.verify(file)
    assert report["multipath"] == dialect
    assert [path["bytes_received"] > 250_000 for path in report["paths"]] == [True, True]
    assert [node.udp_received() for node in tier.backends] == [0, 0]
