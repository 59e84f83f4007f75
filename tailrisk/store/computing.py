"""A worker's first job: compute blocks, and leave them as encoded chunks among the finished ones."""

from collections.abc import Sequence

import numpy as np

from tailrisk.forecasting.blocks import BLOCK_DAYS, Block
from tailrisk.forecasting.compute import compute_block
from tailrisk.forecasting.grid import Grid
from tailrisk.store import chunks
from tailrisk.store.arrays import blank
from tailrisk.store.draft import Draft
from tailrisk.store.errors import writing_to
from tailrisk.store.fingerprints import SharedBlock, shared_blocks
from tailrisk.store.plan import Batch
from tailrisk.store.shelves import FinishedBlocks, pieces_of


def compute_batch(draft: Draft, batch: Batch) -> None:
    blocks = list(shared_blocks(draft.history(batch.market), draft.grid))
    finished = FinishedBlocks(draft.finished_blocks, batch.market)
    for position, models in batch.blocks:
        shared = blocks[position]
        # A worker that died may have done some.
        if missing := [model for model in models if shared.fingerprints[model] not in finished]:
            with writing_to(draft.path.parent):
                compute_and_keep(shared, missing, draft.grid, finished)


def compute_and_keep(shared: SharedBlock, models: Sequence[int], grid: Grid, finished: FinishedBlocks) -> None:
    block = shared.block
    forecasts = compute_block(block, [grid.models[model] for model in models], grid.sides, grid.confidence)
    offsets = block.days - block.number * BLOCK_DAYS
    for row, model in enumerate(models):
        for piece in pieces_of(block):
            columns = getattr(forecasts, piece.variable)[row]
            if piece.group == "latest":
                chunk = np.asarray(columns[..., -1], piece.dtype)
            else:
                chunk = blank((*columns.shape[:-1], BLOCK_DAYS), piece.dtype)
                chunk[..., offsets] = columns[..., : len(offsets)]
            chunks.save(finished.path(shared.fingerprints[model], piece), chunks.encode(chunk))


def unfinished_parts(draft: Draft, batch: Batch) -> dict[Batch, str]:
    """What is left of a batch that failed, one model's block at a time, each with a name for messages."""
    blocks = list(shared_blocks(draft.history(batch.market), draft.grid))
    finished = FinishedBlocks(draft.finished_blocks, batch.market)
    parts = {}
    for position, models in batch.blocks:
        block = blocks[position].block
        for model in models:
            if blocks[position].fingerprints[model] not in finished:
                part = Batch(batch.market, ((position, (model,)),), block.columns)
                parts[part] = describe_block(batch.market, draft.grid.models[model].label, block)
    return parts


def describe_block(market: str, model: str, block: Block) -> str:
    dates = block.days.astype("datetime64[D]")
    days = f"{dates[0]} to {dates[-1]}" if len(dates) else "the next trading day"
    return f"{market}, {model}, window {block.window}, {days}"
