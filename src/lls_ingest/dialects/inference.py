"""Judges checksums in files whose rule nobody has told us, and that may mix makers."""

import numpy as np

from lls_ingest.dialects.learning import FRAMES_TO_LEARN
from lls_ingest.formats.checksum import REAL_RULES, Checksums, rule_named
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import Mask

ANY = "any"
_LEAST_SHARE = 1 / 16


class AnyRule:
    """Accepts a frame under any named rule that its neighbours from the same place bear out.

    Without that test, one damaged frame in thirty would pass by fitting one of the nine rules by chance.
    """

    def __init__(self) -> None:
        self._likeliest = REAL_RULES[0]

    def accepts(self, frames: Frames) -> Mask:
        accepted = self._likeliest.accepts(frames)
        if accepted.all():
            return accepted
        with np.errstate(invalid="ignore", over="ignore"):
            places = np.round(frames.fields["longitude"] + 1j * frames.fields["latitude"], 1)
        _, place, neighbours = np.unique(places, return_inverse=True, return_counts=True)
        fits = [rule.accepts(frames) for rule in REAL_RULES]
        usual = fits[int(np.argmax([fitting.sum() for fitting in fits]))]
        self._likeliest = next(rule for rule, fitting in zip(REAL_RULES, fits, strict=True) if fitting is usual)
        accepted = usual.copy()
        for fitting in fits:
            support = np.bincount(place[fitting & ~usual], minlength=len(neighbours))
            accepted |= fitting & ((support >= FRAMES_TO_LEARN) | (support >= neighbours * _LEAST_SHARE))[place]
        return accepted


def checksums_named(name: str) -> Checksums:
    return AnyRule() if name == ANY else rule_named(name)
