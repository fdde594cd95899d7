"""What a run has yet to tell the store. If the store stays away, it is kept on disk for the next command to deliver."""

import json
import logging
import shutil
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dinoed.files.archive.results import write_text
from dinoed.platform.tracking.client import Client, Refused

log = logging.getLogger(__name__)


@dataclass
class Backlog:
    """Calls of the client, in order, so that no run is FINISHED before its files are there."""

    marker: Path  # empty while there is nothing to keep
    run_id: str
    calls: list[list[Any]] = field(default_factory=list)  # the method, and its arguments after the run's ID

    @classmethod
    def load(cls, marker: Path) -> "Backlog":
        text = marker.read_text(encoding="utf-8")
        return cls(marker, **json.loads(text)) if text else cls(marker, "")

    @property
    def _copies(self) -> Path:
        return self.marker.with_suffix(".files")

    def add(self, method: str, *arguments: Any) -> None:
        self.calls.append([method, *arguments])

    def deliver(self, client: Client, wait: bool) -> None:
        """Raises StoreError at the first call that cannot be made now. What can never be made is dropped."""
        while self.calls:
            method, *arguments = self.calls[0]
            if method == "log_artifact":
                arguments = [str(self._copies / arguments[0])]  # the path of a file not yet copied is absolute
            try:
                getattr(client, method)(self.run_id, *arguments, wait=wait)
            except Refused as error:
                log.warning("%s", error)
            del self.calls[0]

    def save(self) -> None:
        """Files are copied, since the run's folder may be gone or overwritten by then."""
        for call in self.calls:
            if call[0] == "log_artifact" and Path(call[1]).is_absolute():
                copy = Path(uuid.uuid4().hex[:8], Path(call[1]).name)
                (self._copies / copy.parent).mkdir(parents=True)
                shutil.copy(call[1], self._copies / copy)
                call[1] = str(copy)
        write_text(self.marker, json.dumps({"run_id": self.run_id, "calls": self.calls}))

    def discard(self) -> None:
        self.marker.unlink(missing_ok=True)
        shutil.rmtree(self._copies, ignore_errors=True)
