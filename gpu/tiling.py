"""How a Work's pieces are cut up for the device. The cuts fix the order of every sum, so no device has a say in them.

A piece is a whole number of spans, and a span a whole number of tiles. A block sums one tile, the `fold` kernel adds
a span's tiles in order, and the host adds a piece's spans in order.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.kernel.code import Arguments, Work

WARP = 32
MAX_THREADS = 128
MAX_TILES_PER_SPAN = 256  # one thread adds them up, so a huge piece must not be one span

_FIELDS = "group part tile tiles_per_piece pieces_per_group piece_size group_size scratch_cells accumulator_count"
_LAUNCH = np.dtype([(name, np.uint32) for name in _FIELDS.split()])


def ceiling(amount: int, unit: int) -> int:
    """How many units cover an amount."""
    return -(-amount // unit)


class Tiling(NamedTuple):
    work: Work
    threads: int
    tiles_per_span: int
    spans_per_piece: int

    @classmethod
    def of(cls, work: Work) -> "Tiling":
        paths = min(work.piece_size, work.group_size)
        threads = min(ceiling(paths, WARP) * WARP, MAX_THREADS)
        tiles = ceiling(paths, threads)
        spans = ceiling(tiles, MAX_TILES_PER_SPAN)
        return cls(work, threads, ceiling(tiles, spans), spans)

    @property
    def spans(self) -> int:
        return self.work.pieces * self.spans_per_piece

    def launch(self, first_tile: int, arguments: Arguments) -> NDArray[Any]:
        """The C struct `Launch`. Piece numbers can exceed 32 bits, so the host divides the first one."""
        work, tiles_per_piece = self.work, self.tiles_per_span * self.spans_per_piece
        piece, tile = divmod(first_tile, tiles_per_piece)
        group, part = divmod(work.first_piece + piece, work.pieces_per_group)
        sizes = tiles_per_piece, work.pieces_per_group, min(work.piece_size, work.group_size), work.group_size
        return np.array([(group, part, tile, *sizes, arguments.scratch_cells, arguments.accumulator_count)], _LAUNCH)

    def piece_sums(self, span_sums: NDArray[np.float64]) -> NDArray[np.float64]:
        spans = span_sums.reshape(self.work.pieces, self.spans_per_piece, span_sums.shape[1])
        with np.errstate(all="ignore"):
            return np.add.accumulate(spans, axis=1)[:, -1]  # `sum` picks its order by the array's shape
