"""A submission's private folder on the worker: the packaged job, its order, and Spark's temporary files."""

from __future__ import annotations

import fcntl
import shutil
import tempfile
from pathlib import Path

from gkselect.packaging import write_archive
from gkselect.protocol import Order
from gkselect.watchdog import LOCK_NAME

_ENTRY_POINT = "import sys\n\nfrom gkselect.job import main\n\nsys.exit(main(sys.argv[1]))\n"


class Workspace:
    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="gkselect-"))  # Readable by its owner alone.
        self._lock = (self.folder / LOCK_NAME).open("w")
        fcntl.flock(self._lock, fcntl.LOCK_EX)
        self.archive = write_archive(self.folder)
        self.application = self.folder / "gkselect_job.py"
        self.application.write_text(_ENTRY_POINT)
        self.order = self.folder / "gkselect_order.json"

    def write_order(self, order: Order) -> None:
        self.order.touch(mode=0o600)
        self.order.write_text(order.to_json())

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        self._lock.close()
