"""Late frames for a day whose closed file was compressed or moved away begin a short file under the same name."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from lls_ingest.archive.closing.manifests import manifest_path
from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.storage.name_log import NameLog

_PACKED = (".gz", ".bz2", ".xz", ".zip", ".zst")


class ClosedFiles:
    """Remembers which names have stood for a complete day, also when the manifest has gone with the file."""

    def __init__(self, directory: ArchiveDirectory) -> None:
        self.closed = NameLog(directory.state / "closed.jsonl")
        self.begun_again = NameLog(directory.state / "begun-again.jsonl")

    def note_closed(self, names: Iterable[str]) -> None:
        with suppress(OSError):  # Announcing the day matters more, and the next survey tries again.
            known = self.closed.counts()
            if new := [name for name in names if name not in known]:
                self.closed.add(*new)

    def had_earlier_file(self, path: Path) -> bool:
        others = [manifest_path(path), *(path.with_name(path.name + suffix) for suffix in _PACKED)]
        return any(other.exists() for other in others) or path.name in self.closed.counts()

    def begin_again(self, path: Path) -> None:
        set_manifest_aside(path)
        if path.name not in self.begun_again.counts():
            self.begun_again.add(path.name)


def set_manifest_aside(path: Path) -> Path | None:
    """It still vouches for the earlier file, wherever that is now. Returns its new path."""
    if not (manifest := manifest_path(path)).exists():
        return None
    names = (manifest.with_name(f"{manifest.name}.earlier.{number}") for number in count(1))
    return manifest.rename(next(name for name in names if not name.exists()))
