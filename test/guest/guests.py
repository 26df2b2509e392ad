"""Tests that run under Debian's own kernels, in QEMU.

    @in_guest(Guest("trixie", nics=("virtio",) * 3))
    def test_something(guest, lab): ...

pytest on the host boots one guest for each such case, and runs that case again inside it. There
the lab's router takes the first NIC, and its nodes the others for as long as they last.
"""
from dataclasses import dataclass

import pytest

KERNELS = ("bookworm", "trixie", "trixie-backports")


@dataclass(frozen=True)
class Guest:
    """The fields are the variables of tools/vm. `make test` runs a case only if it is `quick`.
    `build` names a folder in build/ whose `weft` is tested instead."""
    kernel: str
    nics: tuple = ()
    cpus: int = 2
    queues: int = 4
    memory: str = "3G"
    build: str = ""
    quick: bool = False

    def __str__(self):
        cpus = f"{self.cpus}cpus" if self.cpus != 2 else ""
        return "-".join(filter(None, [self.kernel, *self.nics[-1:], cpus, self.build]))

    def variables(self):
        return {"VM_NICS": " ".join(self.nics), "VM_CPUS": str(self.cpus),
                "VM_QUEUES": str(self.queues), "VM_MEMORY": self.memory}


def in_guest(*guests):
    return pytest.mark.parametrize("guest", [
        pytest.param(guest, id=str(guest), marks=[] if guest.quick else pytest.mark.matrix)
        for guest in guests])


def on_each_kernel(**options):
    return in_guest(*(Guest(kernel, **options) for kernel in KERNELS))
