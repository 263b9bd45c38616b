"""Ten-year forecasts of real populations from thirty years of data: their coverage and log scores.

    python benchmarks/validation/trend_forecasts.py [FOLDER] [--sampler] [--family]

By default the default model is fitted by Laplace's approximation to every set of folds. With --sampler it is
sampled, on the main set only. With --family every model is approximated and stacked.
"""

import argparse
from pathlib import Path

import pandas as pd

from models.bayes.population.family import STRUCTURES
from models.bayes.population.model import PopulationModel
from models.bayes.population.scores import classical_forecast
from monitor.inputs.population import read_population
from monitor.trend.backtest import stack

MAIN, EARLY = (1983, 1993, 2003), (1923, 1933, 1943, 1953, 1963, 1973)


def sets_of_folds(folder):
    def hmd(country, sex):
        files = {name.lower(): folder / f"hmd_{country}_{name}_1x1.txt" for name in ("Deaths", "Exposures")}
        return read_population(**files, sex=sex)

    both = {country: hmd(country, "both") for country in ("GBR", "SWE")}
    single = {f"{country} {sex}": hmd(country, sex) for country in both for sex in ("male", "female")}
    england = {"England and Wales male": read_population(folder / "ew_male_1961-2011.csv")}
    return {
        "UK and Sweden": (single, MAIN, (55, 89)),
        "England and Wales": (england, (1990, 2000), (55, 89)),
        "Sweden, earlier": ({name: own for name, own in single.items() if "SWE" in name}, EARLY, (55, 89)),
        "UK from 2009": ({name: own for name, own in single.items() if "GBR" in name}, (2009,), (55, 89)),
        "Ages 65-99": (single, MAIN, (65, 99)),
        "Ages 30-64": (single, MAIN, (30, 64)),
        "Sexes together": (both, MAIN, (55, 89)),
    }


def forecasts(seen, later, options):
    yield "classical", classical_forecast(seen, later)
    if options.family:
        models = {name: PopulationModel(name) for name in STRUCTURES}
        for name, model in (models | {"constant drift": PopulationModel(changing_drift=False)}).items():
            yield name, model.approximate(seen, draws=1000).predict(later, draws=1000)
    elif options.sampler:
        fit = PopulationModel().fit(seen, seed=1)
        print(
            f"  to {seen.last_year}: diagnostics {'passed' if fit.diagnostics.passed else 'FAILED'}",
            flush=True,
        )
        yield "default", fit.predict(later, seed=1)
    else:
        yield "default", PopulationModel().approximate(seen).predict(later, draws=2000)


def score(populations, origins, ages, options):
    cells = []
    for name, population in populations.items():
        for origin in origins:
            seen, later = (
                population.select(ages, years) for years in ((origin - 29, origin), (origin + 1, origin + 10))
            )
            for model, forecast in forecasts(seen, later, options):
                rows = forecast.to_dataframe().dropna().reset_index()
                cells.append(
                    rows.assign(model=model, origin=origin, population=name, group=name + rows["group"])
                )
    cells = pd.concat(cells, ignore_index=True)
    return cells.assign(covered=cells["actual"].between(cells["lower"], cells["upper"]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/data"))
    parser.add_argument("--sampler", action="store_true")
    parser.add_argument("--family", action="store_true")
    options = parser.parse_args()
    sets = list(sets_of_folds(options.folder).items())
    for title, folds in sets[: 1 if options.sampler else 4 if options.family else None]:
        cells, figures = score(*folds, options), ["covered", "log_score"]
        table = cells.groupby("model")[figures].mean()
        print(f"\n{title}")
        if options.family:
            table["weight"], stacked = stack(cells)
            print(f"Stacked, leaving each origin out: {stacked}")
        else:
            print(cells.pivot_table(figures, ["population", "origin"], "model").round(3).to_string())
        print(table.round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
