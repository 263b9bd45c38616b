"""Dense generators of Markov chains: what makes one valid, and its exponential."""

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, finite, non_negative
from models.errors import InputError

ROUNDING = 1e-9
"""The share of a row's largest rate by which its sum may be out."""


def checked_generator(matrix: ArrayLike, *, closed: bool) -> Floats:
    """`matrix` if it is a generator. Its rows sum to zero if `closed`, and otherwise to zero or less."""
    rates = finite("An entry of a generator", matrix)
    if rates.ndim != 2 or rates.shape[0] != rates.shape[1] or rates.size == 0:
        raise InputError(f"A generator must be a square matrix, not an array of shape {rates.shape}.")
    for row, column in np.argwhere((rates < 0) & ~np.eye(len(rates), dtype=bool))[:1]:
        raise InputError(
            f"This matrix is not a generator: the rate from state {row + 1} to state {column + 1} is "
            f"{rates[row, column]:g}, but only the diagonal may be negative."
        )
    sums = rates.sum(axis=1)
    for row in np.flatnonzero((np.abs(sums) if closed else sums) > ROUNDING * np.abs(rates).max(axis=1))[:1]:
        raise InputError(
            f"This matrix is not a generator: row {row + 1} sums to {sums[row]:g}, but must sum to zero"
            f"{'' if closed else ' or less'}. Give rates, not probabilities, and on the diagonal minus "
            "the total rate of leaving each state."
        )
    return rates


def checked_distribution(name: str, shares: ArrayLike, states: int) -> Floats:
    """`shares` if they are one probability for each state and sum to 1."""
    vector = non_negative(f"A probability in {name}", shares)
    if vector.shape != (states,):
        raise InputError(f"Give {name} one probability for each of the {states} states, not {vector.shape}.")
    if abs(vector.sum() - 1) > ROUNDING:
        raise InputError(f"The probabilities in {name} must sum to 1, not {vector.sum():.10g}.")
    return vector


def require_certain_death(generator: Floats, deaths: Floats) -> None:
    """Refuse a chain with a state from which death cannot be reached."""
    mortal, found = deaths > 0, True
    while found and not mortal.all():
        leading_there = ~mortal & (generator[:, mortal] > 0).any(axis=1)
        mortal, found = mortal | leading_there, bool(leading_there.any())
    if not mortal.all():
        raise InputError(
            f"Nobody in state {np.flatnonzero(~mortal)[-1] + 1} ever dies. Give the generator of the living "
            "states only, without a row or column for death: each row then sums to minus its death rate."
        )


def exponential(generator: Floats, time: float = 1.0) -> Floats:
    """exp(generator × time), by uniformization (Jensen, 1953) over a short step and repeated squaring.

    Every term is non-negative, so nothing cancels. Padé methods can lose half their digits on triangular
    generators whose diagonal entries nearly coincide, as those of the ageing model do.
    """
    jumps = float(-generator.diagonal().min()) * time
    term = np.eye(len(generator))
    if jumps == 0:
        return term
    squarings = max(0, int(np.ceil(np.log2(jumps))) + 1)
    shifted = (generator * time + jumps * term) / 2**squarings
    total = term.copy()
    for order in range(1, 17):  # with at most half a jump expected, the next term is below 1e-19
        term = term @ shifted / order
        total += term
    total *= np.exp(-jumps / 2**squarings)
    for _ in range(squarings):
        total = total @ total
    return total


def stationary_distribution(generator: Floats) -> Floats:
    """The π with π Q = 0 and π 1 = 1, for a closed generator with one recurrent class."""
    system = np.column_stack([generator[:, :-1], np.ones(len(generator))])
    return np.linalg.solve(system.T, np.eye(len(generator))[-1])


def group_inverse(generator: Floats) -> Floats:
    """The group inverse of −Q: (1π − Q)⁻¹ − 1π (Meyer, 1975)."""
    limit = stationary_distribution(generator)[None, :]
    return np.linalg.inv(limit - generator) - limit
