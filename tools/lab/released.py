"""The last release, which `make released` builds from this repository's history."""
import os
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

from lab.daemon import built
from lab.process import LabError


class Released:
    def __init__(self) -> None:
        self.tree = built("released")
        self.weft = built("weft-released")  # beside this build, so that built() stays right
        note = self.tree / "lacking"
        self.why_lacking = note.read_text().strip() if note.exists() else None
        if not self.why_lacking and not self.weft.exists():
            raise LabError(f"{self.weft} is missing: run `make released`")

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Meanwhile the lab starts the release, and not this build."""
        with patch.dict(os.environ, WEFT=str(self.weft)):
            yield
