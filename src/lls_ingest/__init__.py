"""Reads and writes the frames and daily files of QX/T 484-2019.

    from lls_ingest import read_records

    for stroke in read_records("UPAR-LLS-FlashData_C_BABJ_20260701.bin"):
        print(stroke.time_iso, stroke.stroke_type)

The names exported here are the public API. Everything in the subpackages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lls_ingest.archive.reading.follower import ArchiveFollower, Delivery
    from lls_ingest.archive.reading.reader import read_array, read_records
    from lls_ingest.formats.beijing import BEIJING
    from lls_ingest.formats.checksum import CHECKSUM_RULES
    from lls_ingest.formats.codec import decode, encode
    from lls_ingest.formats.codes import FrameKind, LightningType, PowerSupply, StrokeType, WorkStatus
    from lls_ingest.formats.filenames import DailyFileName, MetadataFileName
    from lls_ingest.formats.records import Status, Stroke
    from lls_ingest.formats.validation import FrameError, Reason

__all__ = [
    "BEIJING",
    "CHECKSUM_RULES",
    "ArchiveFollower",
    "DailyFileName",
    "Delivery",
    "FrameError",
    "FrameKind",
    "LightningType",
    "MetadataFileName",
    "PowerSupply",
    "Reason",
    "Status",
    "Stroke",
    "StrokeType",
    "WorkStatus",
    "decode",
    "encode",
    "read_array",
    "read_records",
]

_NAMES_BY_MODULE = {
    "archive.reading.follower": ("ArchiveFollower", "Delivery"),
    "archive.reading.reader": ("read_array", "read_records"),
    "formats.beijing": ("BEIJING",),
    "formats.checksum": ("CHECKSUM_RULES",),
    "formats.codec": ("decode", "encode"),
    "formats.codes": ("FrameKind", "LightningType", "PowerSupply", "StrokeType", "WorkStatus"),
    "formats.filenames": ("DailyFileName", "MetadataFileName"),
    "formats.records": ("Status", "Stroke"),
    "formats.validation": ("FrameError", "Reason"),
}

if not TYPE_CHECKING:  # A type checker that saw `__getattr__` would accept any name.

    def __getattr__(name: str) -> object:
        """Imports a name on its first use: every command passes through this file, and some need no NumPy."""
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(f"{__name__}.{module}"), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
