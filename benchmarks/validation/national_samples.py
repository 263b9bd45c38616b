"""Schemes sampled from real national mortality, whose last year is to be predicted."""

import numpy as np
import pandas as pd

from models.mortality.experience import Experience

AGES, WINDOW = np.arange(60, 96), 12


def fold(deaths, exposure):
    """Cells by age and year against a fixed table, a cubic through the first three years' log rates."""
    early = deaths[:, :3].sum(axis=1) + 0.5
    curve = np.polynomial.Polynomial.fit(AGES, np.log(early / exposure[:, :3].sum(axis=1)), 3, w=early**0.5)
    expected = exposure * np.exp(curve(AGES))[:, None]
    return Experience.from_arrays(deaths, exposure, expected, ages=AGES, years=np.arange(deaths.shape[1]))


def nations(folder, yearly_deaths, years, random, window=WINDOW):
    """Random samples of each sex in the United Kingdom and Sweden, for the years that their data reach."""
    for country in ("GBR", "SWE"):
        files = [folder / f"hmd_{country}_{part}_1x1.txt" for part in ("Deaths", "Exposures")]
        tables = [pd.read_csv(file, sep=r"\s+", skiprows=2, index_col=["Age", "Year"]) for file in files]
        for sex in ("Female", "Male"):
            cells = [table[sex].unstack().loc[AGES.astype(str)] for table in tables]
            for year in cells[0].columns.intersection(years):
                deaths, exposure = (part.loc[:, year - window : year].values for part in cells)
                share = yearly_deaths / deaths.sum(axis=0).mean()
                yield fold(random.binomial(deaths.round().astype(int), share), exposure * share)
