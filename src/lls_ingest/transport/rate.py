"""The rate of datagrams to be ready for. It rises at once, and falls slowly.

A lull in a flood is often a link that stalls, and what it holds back then comes all at once.
"""

_SPAN_S = 0.02
_HALF_LIFE_S = 0.25


class ExpectedRate:
    def __init__(self, now: float) -> None:
        self._per_s, self._counted, self._counted_since = 0.0, 0, now

    def after(self, datagrams: int, now: float) -> float | None:
        """Datagrams a second, or None while too little time has passed to tell anything new."""
        self._counted += datagrams
        if not self._counted or (elapsed_s := now - self._counted_since) <= _SPAN_S:
            return None
        self._per_s = max(self._counted / elapsed_s, self._per_s * 0.5 ** (elapsed_s / _HALF_LIFE_S))
        self._counted, self._counted_since = 0, now
        return self._per_s
