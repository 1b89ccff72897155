"""All that envelopes know of frames: sync word, length and terminator. Any dialect may come inside an envelope."""

import re

from lls_ingest.formats.layout import HEAD_SIZE, LAYOUTS, TERMINATOR

SIZES = {layout.head: layout.size for layout in LAYOUTS.values()}
LONGEST = max(SIZES.values())
HEAD = re.compile(b"|".join(map(re.escape, SIZES)))
FRAME = re.compile(
    b"|".join(b"%s.{%d}%c" % (re.escape(head), size - HEAD_SIZE - 1, TERMINATOR) for head, size in SIZES.items()),
    re.DOTALL,
)
