"""The last round that a `run` has finished, so that the same command goes on from there."""

import logging
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from dinoed.errors import DamagedFileError
from dinoed.files.archive.npz import read_cached, write_archive
from dinoed.files.archive.results import plain
from dinoed.placement.run.sizes import Findings, Sizes
from dinoed.surrogate.checkpoint import Surrogate

log = logging.getLogger(__name__)


@dataclass
class Journal:
    """The next round follows from `last` and from the limits, so a round that was killed needs no record."""

    folder: Path
    last: Findings | None = None
    surrogate: Surrogate | None = None  # of that round

    @classmethod
    def open(cls, folder: Path, network: Any = None) -> "Journal":
        """`network` is the user's class, if the run trains one."""
        journal, stored = cls(folder), read_cached(folder / "journal.npz", "journal")
        if stored and (last := stored.meta["last"]) and (folder / "checkpoint.npz").exists():
            try:
                journal.surrogate = Surrogate.load(folder / "checkpoint.npz", network)
                journal.last = Findings(**last | {"sizes": Sizes(**last["sizes"])})
            except DamagedFileError:
                log.warning("The checkpoint in %s is damaged. Training again.", folder)
        return journal

    def record(self, findings: Findings, surrogate: Surrogate) -> None:
        surrogate.save(self.folder / "checkpoint.npz")
        self.last, self.surrogate = findings, surrogate
        write_archive(self.folder / "journal.npz", "journal", {}, plain({"last": asdict(findings)}))
