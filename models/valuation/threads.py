"""Kernels side by side on every core.

The kernels release the interpreter's lock and run on ordinary threads, each on its own draws. Unlike
`prange`, that also runs the NumPy work between them in parallel, and is safe under concurrent callers.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba

from models.blocks import Outcome, Piece, spread

BLOCKS_PER_TASK = 16


def on_threads(function: Callable[[Piece], Outcome], pieces: Sequence[Piece]) -> list[Outcome]:
    """`function` of each piece, in order, on as many threads as numba is set to use."""
    threads = min(numba.get_num_threads(), len(pieces))
    if threads <= 1:
        return list(map(function, pieces))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, pieces))


def over_draws(function: Callable[[slice], Outcome], draws: int, size: int) -> list[Outcome]:
    """`function` of each block of `size` draws, in order, on every thread of every worker."""
    blocks = [slice(first, min(first + size, draws)) for first in range(0, draws, size)]
    tasks = [blocks[first : first + BLOCKS_PER_TASK] for first in range(0, len(blocks), BLOCKS_PER_TASK)]
    return [outcome for task in spread(partial(on_threads, function), tasks) for outcome in task]
