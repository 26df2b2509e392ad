from guests import Guest, in_guest
from serving import fetch


@in_guest(Guest("trixie", nics=("virtio",) * 2))
def test_download(guest, lab):
    lab.serve()
    fetch(lab, lab.server)
