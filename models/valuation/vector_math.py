"""exp and ln in forms that compile to vector instructions. The library's take one number at a time."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

Single = np.float32
Singles = NDArray[np.float32]

LN2_HIGH, LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
ROUNDER = 1.5 * 2**52  # adding this leaves the nearest whole number in the last bits
SINGLE_EXP_SERIES, SINGLE_ROUNDER = tuple(map(Single, EXP_SERIES[-8:])), Single(1.5 * 2**23)
ROOT_HALF = int(Single(0.5**0.5).view(np.int32))


@numba.njit(cache=True, fastmath={"contract"}, forceinline=True)
def exp(power: float) -> float:
    """e to a power up to 700, to 15 digits; zero for a power below −700. With x = n ln 2 + r, it is 2ⁿ eʳ."""
    shifted = power * (1 / math.log(2)) + ROUNDER
    twos = shifted - ROUNDER
    rest = power - twos * LN2_HIGH - twos * LN2_LOW
    series = 0.0
    for coefficient in EXP_SERIES:
        series = series * rest + coefficient
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return series * scale if power > -700 else 0.0


@numba.njit(cache=True, fastmath={"contract"}, forceinline=True)
def single_exp(power: Single) -> Single:
    """The same in single precision, which takes a third of the time. The power is kept within ±80."""
    power = min(max(power, Single(-80)), Single(80))
    shifted = power * Single(1 / math.log(2)) + SINGLE_ROUNDER
    rest = power - (shifted - SINGLE_ROUNDER) * Single(math.log(2))
    series = Single(0)
    for coefficient in SINGLE_EXP_SERIES:
        series = series * rest + coefficient
    return series * np.int32((Single(shifted).view(np.int32) + 127) << 23).view(Single)


@numba.njit(cache=True, error_model="numpy", fastmath={"contract"}, forceinline=True)
def single_log(number: Single) -> Single:
    """ln in single precision. For 2ⁿ m and z = (m − 1) / (m + 1), it is n ln 2 + 2 (z + z³/3 + ...)."""
    bits = Single(number).view(np.int32)
    twos = np.int32(np.int32(bits - ROOT_HALF) >> 23)
    mantissa = np.int32(bits - np.int32(twos << 23)).view(Single)
    z = (mantissa - Single(1)) / (mantissa + Single(1))
    w = z * z
    series = Single(2) + w * (Single(2 / 3) + w * (Single(2 / 5) + w * Single(2 / 7)))
    return Single(math.log(2)) * Single(twos) + z * series
