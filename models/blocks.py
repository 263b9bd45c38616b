"""Long work in independent pieces, run in this process or wherever the caller has arranged."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

ALL_DRAWS = slice(None)
BLOCK_BYTES = 32 * 2**20

_mapper: ContextVar[Mapper] = ContextVar("mapper", default=map)


def draw_blocks(draws: int, numbers_per_draw: int) -> list[slice]:
    """Consecutive slices of the draws, each of which expands to at most about `BLOCK_BYTES`."""
    size = max(1, BLOCK_BYTES // (8 * max(1, numbers_per_draw)))
    return [slice(first, min(first + size, draws)) for first in range(0, draws, size)]


def spread(function: Callable[[Piece], Outcome], pieces: Sequence[Piece]) -> list[Outcome]:
    """`function` of each piece, in order. It may run in another process, so it must change nothing."""
    return list(_mapper.get()(function, pieces))


@contextmanager
def spreading(mapper: Mapper) -> Iterator[None]:
    """Let `mapper`, which behaves like the built-in `map`, do the work of `spread`."""
    token = _mapper.set(mapper)
    try:
        yield
    finally:
        _mapper.reset(token)
