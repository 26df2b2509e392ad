"""The README's first command, under each kernel."""
import sys
from pathlib import Path

from guests import on_each_kernel
from lab.process import run

TOOLS = Path(__file__).parents[2] / "tools"


@on_each_kernel()
def test_demo_passes(guest):
    output = run(sys.executable, TOOLS / "demo.py", timeout=600).stdout
    assert "every byte matches" in output
