"""Random streams that depend on the seed and a purpose, never on the order or place of the work."""

import hashlib

import numba
import numpy as np

__all__ = ["generator"]


def stream_key(seed: int, *purpose: str | int) -> np.uint64:
    """A 64-bit key for one purpose, such as `stream_key(seed, "lifetimes", name)`."""
    text = "\0".join(str(part) for part in (seed, *purpose))
    return np.uint64(int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little"))


def generator(seed: int, *purpose: str | int) -> np.random.Generator:
    """A NumPy generator for one purpose, independent of those for other purposes."""
    return np.random.default_rng(int(stream_key(seed, *purpose)))


@numba.njit(inline="always", cache=True)
def random_bits(key: np.uint64, counter: int) -> np.uint64:
    """Output number `counter` of the SplitMix64 stream `key` (Steele, Lea and Flood, 2014).

    The result serves as a key itself: `random_bits(key, draw)` opens a stream for that draw.
    """
    bits = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@numba.njit(inline="always", cache=True)
def uniform(key: np.uint64, counter: int) -> float:
    """Uniform number `counter` of the stream `key`, strictly between 0 and 1."""
    return (float(np.int64(random_bits(key, counter) >> np.uint64(12))) + 0.5) * 2.0**-52
