"""What a `run` has done so far, so that the same command goes on from there."""

import logging
from dataclasses import asdict, dataclass
from pathlib import Path

from dinoed.errors import DamagedFileError
from dinoed.files.archive.npz import read_cached, write_archive
from dinoed.files.archive.results import plain
from dinoed.placement.run.sizes import Findings, Sizes
from dinoed.surrogate.checkpoint import Surrogate

log = logging.getLogger(__name__)


@dataclass
class Journal:
    """Sizes depend on timings, so they are written down before their round begins."""

    folder: Path
    planned: Sizes | None = None  # of a round that has begun and not ended
    last: Findings | None = None
    surrogate: Surrogate | None = None  # of the last round

    @classmethod
    def open(cls, folder: Path) -> "Journal":
        journal = cls(folder)
        if (stored := read_cached(folder / "journal.npz", "journal")) is None:
            return journal
        planned, last = stored.meta["planned"], stored.meta["last"]
        journal.planned = planned and Sizes(**planned)
        if last and (folder / "checkpoint.npz").exists():
            try:
                journal.surrogate = Surrogate.load(folder / "checkpoint.npz")
                journal.last = Findings(**last | {"sizes": Sizes(**last["sizes"])})
            except DamagedFileError:
                log.warning("The checkpoint in %s is damaged. Training again.", folder)
        return journal

    def _save(self) -> None:
        meta = {"planned": self.planned and asdict(self.planned), "last": self.last and asdict(self.last)}
        write_archive(self.folder / "journal.npz", "journal", {}, plain(meta))

    def begin(self, sizes: Sizes) -> None:
        self.planned = sizes
        self._save()

    def end(self, findings: Findings, surrogate: Surrogate) -> None:
        surrogate.save(self.folder / "checkpoint.npz")
        self.planned, self.last, self.surrogate = None, findings, surrogate
        self._save()
