"""For listeners under test, whose sinks take each chunk as it comes."""

from types import SimpleNamespace

NO_BATCHES = SimpleNamespace(begin_turn=lambda: None, end_turn=lambda _nap_s: None)
