"""Tells which rejected pieces stood side by side in their stream. Only those may ever be joined into a frame."""

from collections import OrderedDict

import numpy as np

from lls_ingest.ingest.framer import Batch, Sender

_REMEMBERED_SENDERS = 2**12


class Neighbours:
    def __init__(self) -> None:
        self._ended_rejected: OrderedDict[Sender, None] = OrderedDict()
        """Over the limit the oldest is forgotten, and its next piece then follows nothing."""

    def follows(self, batch: Batch) -> list[bool]:
        """For each rejected piece, whether it begins where its sender's previous one ended. Needs every batch."""
        if not batch.rejected and self._ended_rejected.keys().isdisjoint(batch.senders):
            return []
        firsts, lasts = self._frame_offsets(batch)
        stops: dict[Sender, int] = {}
        follows = []
        for piece in batch.rejected:
            if piece.sender in stops:
                follows.append(stops[piece.sender] == piece.offset)
            else:
                is_first = piece.offset < firsts.get(piece.sender, piece.offset + 1)
                follows.append(is_first and piece.sender in self._ended_rejected)
            stops[piece.sender] = piece.offset + len(piece.raw)
        for sender in self._ended_rejected.keys() & lasts.keys():
            del self._ended_rejected[sender]
        self._ended_rejected.update((sender, None) for sender, stop in stops.items() if stop > lasts.get(sender, -1))
        while len(self._ended_rejected) > _REMEMBERED_SENDERS:
            self._ended_rejected.popitem(last=False)
        return follows

    @staticmethod
    def _frame_offsets(batch: Batch) -> tuple[dict[Sender, int], dict[Sender, int]]:
        """Of each sender's first and last frame."""
        firsts, lasts = np.full(len(batch.senders), np.iinfo(np.int64).max), np.full(len(batch.senders), -1)
        for _, streams, offsets in batch.found:
            np.minimum.at(firsts, streams, offsets)
            np.maximum.at(lasts, streams, offsets)
        streams = np.flatnonzero(lasts >= 0)
        senders = [batch.senders[stream] for stream in streams.tolist()]
        first, last = (dict(zip(senders, each[streams].tolist(), strict=True)) for each in (firsts, lasts))
        return first, last
