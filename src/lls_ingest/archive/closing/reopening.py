"""Late frames for a day whose closed file was compressed or moved away begin a short file under the same name."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from lls_ingest.archive.closing.manifests import earlier_manifest_paths, manifest_path
from lls_ingest.archive.directory import ArchiveDirectory, compressed_files_of
from lls_ingest.storage.name_log import NameLog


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
        return manifest_path(path).exists() or path.name in self.closed.counts() or bool(compressed_files_of(path))

    def begin_again(self, path: Path) -> None:
        set_manifest_aside(path)
        if path.name not in self.begun_again.counts():
            self.begun_again.add(path.name)


def set_manifest_aside(path: Path) -> Path | None:
    """It still vouches for the earlier file, wherever that is now. Returns its new path."""
    if not (manifest := manifest_path(path)).exists():
        return None
    return manifest.rename(next(name for name in earlier_manifest_paths(path) if not name.exists()))
