"""The two places where a market's computed blocks may be: the published result, and the finished blocks beside it."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from tailrisk.forecasting.blocks import Block
from tailrisk.store.arrays import chunk_path
from tailrisk.store.errors import DamagedFile
from tailrisk.store.fingerprints import positions
from tailrisk.store.generation import BLOCK_FINGERPRINTS, MARKET_FINGERPRINTS, Generation
from tailrisk.store.layout import LATEST_PIECES, PATH_PIECES, Piece


def pieces_of(block: Block) -> tuple[Piece, ...]:
    """In the order of writing."""
    return (*LATEST_PIECES, *PATH_PIECES) if block.has_next else PATH_PIECES


class FinishedBlocks:
    """Blocks that wait to be published. They outlive a run that is killed."""

    def __init__(self, folder: Path, market: str) -> None:
        # A market's name is the user's text, and so no part of a path.
        self._folder = f"{folder}/{hashlib.sha256(market.encode(errors='surrogatepass')).hexdigest()[:32]}"

    def __contains__(self, fingerprint: int) -> bool:
        return os.path.exists(self.path(fingerprint, PATH_PIECES[-1]))

    def path(self, fingerprint: int, piece: Piece) -> str:
        return f"{self._folder}/{fingerprint:016x}.{piece.group}.{piece.variable}"


class PublishedBlocks:
    """What the published result holds of one market: nothing, if there is none or it lacks the market."""

    def __init__(self, generation: Generation | None, row: int | None) -> None:
        self.market_fingerprint = 0
        self._positions: dict[int, tuple[int, ...]] = {}
        if generation is not None and row is not None:
            self._root, self._row = generation.path, row
            with suppress(DamagedFile):  # then the market is computed anew
                self._positions = positions(generation.read(BLOCK_FINGERPRINTS, market=row))
                self.market_fingerprint = int(generation.read(MARKET_FINGERPRINTS, market=row))

    def __contains__(self, fingerprint: int) -> bool:
        return fingerprint in self._positions

    def path(self, fingerprint: int, piece: Piece) -> str:
        return chunk_path(f"{self._root}/{piece.name}", piece.position(self._row, *self._positions[fingerprint]))

    def market_chunk(self, name: str, dimensions: int) -> str:
        """The file of an array that has one chunk for each market."""
        return chunk_path(f"{self._root}/{name}", (self._row,) + (0,) * (dimensions - 1))


def market_rows(generation: Generation | None) -> dict[str, int]:
    return {} if generation is None else {market: row for row, market in enumerate(generation.labels("market"))}
