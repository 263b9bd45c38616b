"""What fitted intensities add to the report and the exports."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from models.arrays import Floats
from models.bayes.intensity.fit import IntensityFit
from models.bayes.intensity.projection import HORIZON, NEIGHBOURS
from models.mortality.basis import Basis
from models.mortality.scenarios import MortalityScenarios
from models.mortality.table import CLOSING_AGE
from models.results import summarise
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Grid, Heading, Note, Section
from monitor.trend.intensity_evidence import TERM, Evidence, cohort_survival
from monitor.trend.limits import joint_limits
from monitor.trend.report import SHOWN_DRAWS, projected_table

if TYPE_CHECKING:
    from monitor.result import Result
    from monitor.trend.intensity import IntensityData, IntensityTrend

Figures = dict[str, dict[str, float]]

EQUATIONS = {0.0: "dμ = aμ dt + σ dB", 0.5: "dμ = aμ dt + σ√μ dB", 1.0: "dμ = aμ dt + σμ dB"}
ONE_DRIFT = Note(
    "An intensity keeps one drift for life, but real cohorts' mortality grows faster at 85 than at 60. This "
    "model therefore tends to overstate survival. Compare the default model of [trend] before relying on it."
)
CAUTION = (
    "Moment estimates and white-noise tests take each crude rate for the true force. Poisson noise in the "
    "deaths therefore inflates that volatility, and makes Ljung-Box reject even a true model. The posterior "
    "allows for the noise, as do the checks on its shocks under the diagnostics."
)


def findings(trend: "IntensityTrend", result: "Result") -> Findings:
    data, context = trend.data, replace(result.context, draws=min(result.context.draws, SHOWN_DRAWS))
    scenarios, fits = (
        trend.population_scenarios(context),
        dict(zip(data.grouping.labels, trend.projection.fits, strict=True)),
    )
    figures = {label: _figures(fit, scenarios, group) for group, (label, fit) in enumerate(fits.items())}
    evidence = {label: Evidence(fit, data.whose(label)) for label, fit in fits.items()}
    notes = [ONE_DRIFT, *map(Note, data.warnings), *_misfits(data, fits)]
    blocks: list[Block] = [
        f"Each cohort's force of mortality μ follows {EQUATIONS[data.model.beta]}, fitted to {data.extent}",
        *notes,
        _outlook_grid(data, figures),
        *(chart for group, own in enumerate(evidence.values()) for chart in own.charts(scenarios, group)),
        *(
            block
            for own in evidence.values()
            for block in own.endowments(max(context.draws, 2), context.seed)
        ),
        Heading("The cohorts' parameters"),
        *(own.estimates() for own in evidence.values()),
        Heading("Is the noise white?"),
        CAUTION,
        *(block for own in evidence.values() for block in own.tests()),
    ]
    table = pd.concat({label: own.table for label, own in evidence.items()}, names=["group"]).reset_index()
    return Findings(
        summary={"trend": _summary(data, figures, evidence)},
        answers=[_answer(data, figures), *notes],
        sections=[Section("The longevity trend", blocks)],
        methods=_methods(trend, result.inputs.basis),
        limits=_limits(data, result),
        sheets={"Trend parameters": table},
        files={"projection.csv": projected_table(scenarios, data.last_year), "intensities.csv": table},
        groups={"trend" + f"_{label}" * (len(fits) > 1): fit.tree for label, fit in fits.items()},
        diagnostics={
            f"the cohort intensities{data.whose(label)}": fit.diagnostics for label, fit in fits.items()
        },
    )


def _figures(fit: IntensityFit, scenarios: MortalityScenarios, group: int) -> Figures:
    panel = fit.panel
    logs = np.log(scenarios.force(panel.last_year - panel.cohorts, [panel.last_year, panel.last_year + TERM]))
    draws = {
        "drift": fit.draws_of("drift").mean(axis=1),
        "volatility": fit.draws_of("volatility"),
        **({"correlation": fit.draws_of("correlation")} if panel.cohorts.size > 1 else {}),
        "improvement": -np.expm1(np.diff(logs[:, group]).mean(axis=(1, 2)) / TERM),
        "survival": cohort_survival(scenarios, int(panel.cohorts[-1]), panel.last_year, TERM)[:, group, -1],
    }
    figures = {name: _summarised(values) for name, values in draws.items()}
    for name in ("improvement", "survival"):
        figures[name]["standard_error"] = figures[name]["sd"] / scenarios.draws**0.5
    return figures


def _summarised(draws: Floats) -> dict[str, float]:
    return {str(name): float(value) for name, value in summarise(xr.DataArray(draws, dims="draw")).items()}


def _interval(figures: Figures, name: str) -> str:
    figure, style = figures[name], ".2f" if name == "correlation" else ".1%"
    return f"{figure['mean']:{style}} ({figure['lower']:{style}} to {figure['upper']:{style}})"


def _summary(
    data: "IntensityData", figures: dict[str, Figures], evidence: dict[str, Evidence]
) -> dict[str, Any]:
    panel = data.panels[0]
    return {
        "model": "intensity",
        "beta": data.model.beta,
        "cohorts": panel.cohorts[[0, -1]].tolist(),
        "years": [panel.first_year, panel.last_year],
        "excluded": data.excluded,
        "groups": {label: {**own, "joint_tests": evidence[label].joint} for label, own in figures.items()},
    }


def _answer(data: "IntensityData", figures: dict[str, Figures]) -> str:
    rates = words.listed(_interval(own, "improvement") + data.whose(label) for label, own in figures.items())
    return (
        f"In the {TERM} years after {data.last_year}, the population's mortality at the ages of the fitted "
        f"cohorts is projected to improve each year by {rates}, with 95% intervals in brackets."
    )


def _misfits(data: "IntensityData", fits: dict[str, IntensityFit]) -> list[Note]:
    return [
        Note(f"The diffusion does not describe the population{data.whose(label)}. {failed[0].advice}")
        for label, fit in fits.items()
        if (failed := [check for check in fit.diagnostics.fit if not check.passed])
    ]


def _outlook_grid(data: "IntensityData", figures: dict[str, Figures]) -> Grid:
    last = data.last_year
    names = {
        "drift": "Yearly growth of the force along a cohort, on average",
        "volatility": "Yearly volatility, as a share of the force",
        "correlation": "Correlation between cohorts",
        "improvement": f"Yearly improvement, {last} to {last + TERM}",
        "survival": f"Survival of those born in {data.panels[0].cohorts[-1]}, for {TERM} more years",
    }
    columns = {
        words.opening(words.group(label) if len(figures) > 1 else data.people): {
            names[name]: _interval(own, name) for name in own
        }
        for label, own in figures.items()
    }
    return Grid("The cohorts' outlook, with 95% intervals", pd.DataFrame(columns).reset_index(names="Figure"))


def _methods(trend: "IntensityTrend", basis: Basis | None) -> list[str]:
    data = trend.data
    fitting = (
        f"A latent intensity {EQUATIONS[data.model.beta]} for each cohort (Iwanik, 2006) with Poisson "
        f"deaths was fitted by Markov chain Monte Carlo to {data.extent} Each cohort has its own drift; "
        f"they share a relative volatility and one correlation. Priors: {data.model.priors}."
    )
    if data.grouping.columns:
        fitting += " The sexes are fitted apart, and in the projection feel the same shared shocks."
    near = min(NEIGHBOURS, data.panels[0].cohorts.size)
    projecting = (
        f"Each fitted cohort goes on with its own diffusion, to certain death at {CLOSING_AGE}. Any other "
        f"keeps a fixed ratio to the {words.counted(near, 'nearest fitted cohort')}, by Gompertz's law over "
        f"age. Rates stand still {HORIZON} years after the data."
    )
    if basis is not None:
        assumed = " (assumed, since [basis] has no base_year)" * (basis.base_year is None)
        projecting += (
            f" The study's table moves with these rates from {trend.basis(basis).base_year}{assumed}."
        )
        projecting += " This replaces the table's own improvement scale, which is not used." * basis.improves
    return [fitting, projecting]


def _limits(data: "IntensityData", result: "Result") -> list[str]:
    limits = ["The intensities' improvement does not fade at the oldest ages, and they have no backtest."]
    if data.panels[0].cohorts.size < NEIGHBOURS:
        limits.append(
            f"With fewer than {NEIGHBOURS} fitted cohorts, the change from one cohort to the next is poorly "
            "known, and so are all other cohorts' rates. With one, no improvement is projected."
        )
    return limits + joint_limits(data, data.people, result)
