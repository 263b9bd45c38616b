"""The report's evidence on one group's intensities: estimates, tests of the noise, and survival."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from models import plots
from models.arrays import Floats
from models.bayes.intensity.fit import IntensityFit
from models.errors import InputError
from models.mortality.intensity.moments import moment_estimates
from models.mortality.intensity.white_noise import FEWEST_RESIDUALS, cohort_tests, joint_tests
from models.mortality.scenarios import MortalityScenarios
from models.risk import measures
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Note

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVEL = 0.05
TERM = 10
TOGETHER = 3
"""How many of the youngest cohorts are tested, and insured, together."""

NEIGHBOURLY = np.array([[1, 0.3, 0], [0.3, 1, 0.3], [0, 0.3, 1]])
TESTS = {"ljung_box": "Ljung-Box", "turning_point": "Turning point", "shapiro_wilk": "Shapiro-Wilk"}
JOINT_TESTS = {
    "portmanteau": "No correlation across years (portmanteau)",
    "small_sample_portmanteau": "The same, corrected for a short series",
    "shapiro_wilk": "Jointly normal (Shapiro-Wilk)",
    "correlation": "A correlation of 0.3 between neighbours, and none beyond",
}


@dataclass(frozen=True, eq=False, repr=False)
class Evidence:
    fit: IntensityFit
    whose: str

    @cached_property
    def _residuals(self) -> pd.DataFrame | None:
        """By cohort and year, if enough years run without a gap and every cohort has some noise."""
        panel = self.fit.panel.unbroken()
        if panel is None or panel.years.size <= FEWEST_RESIDUALS:
            return None
        residuals = moment_estimates(panel.rates, self.fit.beta).residuals
        return (
            pd.DataFrame(residuals, panel.cohorts, panel.years[1:])
            if np.ptp(residuals, axis=1).all()
            else None
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """By cohort: the posterior, and where the data allow them the moment estimates and p-values."""
        table = (
            self.fit.to_dataframe().unstack("parameter").swaplevel(axis=1)[["force", "drift", "volatility"]]
        )
        table.columns = pd.Index(["_".join(names) for names in table.columns])
        if self._residuals is None or (panel := self.fit.panel.unbroken()) is None:
            return table
        moments = moment_estimates(panel.rates, self.fit.beta)
        table = table.assign(moment_drift=moments.drift, moment_volatility=moments.volatility)
        return table.join(cohort_tests(self._residuals, table.index.tolist()))

    @cached_property
    def joint(self) -> dict[str, float]:
        if self._residuals is None or np.linalg.matrix_rank(self._residuals[-TOGETHER:], 1e-10) < TOGETHER:
            return {}
        return joint_tests(self._residuals[-TOGETHER:], NEIGHBOURLY)

    def estimates(self) -> Grid:
        table, sigma = self.table, partial(words.number, digits=3)

        def interval(name: str, style: Callable[[float], str]) -> list[str]:
            figures = table[[f"{name}_{part}" for part in ("mean", "lower", "upper")]].map(style)
            return [f"{mean} ({lower} to {upper})" for mean, lower, upper in figures.to_numpy()]

        rows = {
            "Born": table.index.astype(str),
            f"Force in {self.fit.panel.last_year}": table["force_mean"].map(sigma),
            "Drift a": interval("drift", "{:.1%}".format),
            "a by moments": table.get("moment_drift"),
            "Volatility σ": interval("volatility", sigma),
            "σ by moments": table.get("moment_volatility"),
        }
        caption = (
            f"Each cohort's diffusion{self.whose}: the posterior with 95% intervals, and moment estimates"
        )
        shown = pd.DataFrame({name: column for name, column in rows.items() if column is not None})
        return Grid(caption, shown, {"a by moments": ".1%", "σ by moments": sigma})

    def tests(self) -> list[Block]:
        if self._residuals is None:
            return [
                f"There are no moment estimates or white-noise tests{self.whose}: they need "
                f"{FEWEST_RESIDUALS + 1} consecutive years in which every cohort is observed."
            ]
        p_values, years = self.table[list(TESTS)].rename(columns=TESTS), self._residuals.columns
        rejected = words.listed(
            f"{name} for {count or 'none'}" for name, count in (p_values < LEVEL).sum().items()
        )
        ratio = (self.table["moment_volatility"] / self.table["volatility_mean"]).mean()
        caption = f"White-noise tests of the crude rates{self.whose} (p-values; * is below {LEVEL:.0%})"
        blocks: list[Block] = [
            f"The moment estimates and tests{self.whose} use {years[0] - 1} to {years[-1]}. They put the "
            f"volatility at {ratio:.1f} times the posterior's. Of {words.counted(len(p_values), 'cohort')}, "
            f"white noise is rejected by {rejected}; "
            f"chance alone would give about {LEVEL * len(p_values):.1f} each.",
            Grid(caption, p_values.map(_p_value).rename(str).reset_index(names="Born")),
        ]
        if self.joint:
            rows = [
                {"Hypothesis": JOINT_TESTS[name], "p-value": _p_value(p)} for name, p in self.joint.items()
            ]
            blocks.append(Grid(f"The three youngest cohorts together{self.whose}", pd.DataFrame(rows)))
        return blocks

    def endowments(self, draws: int, seed: int) -> list[Block]:
        """The effect of correlation, so nothing for a single cohort."""
        cohorts = self.fit.panel.cohorts[-TOGETHER:].tolist()
        correlated, rows = self.fit.intensities(cohorts), []
        if len(cohorts) == 1:
            return []
        for name, model in (("Independent", correlated.independent()), ("Correlated as fitted", correlated)):
            try:
                mean, variance = model.endowment_mean(1, TERM), model.endowment_variance(1, TERM)
            except InputError as error:
                return [Note(str(error))]
            claims = model.endowment_draws(1, TERM, draws=draws, seed=seed)
            tails = {f"{level:.1%}": measures.quantile(claims, level) for level in (0.025, 0.975)}
            shown = {level: f"{own.value:.4f} ± {own.standard_error:.4f}" for level, own in tails.items()}
            rows.append({"Cohorts": name, "Mean": mean, "Sd": variance**0.5, **shown})
        caption = (
            f"Claims on {TERM}-year pure endowments of 1 for each cohort of {cohorts[0]} to {cohorts[-1]}"
            f"{self.whose}. This is systematic risk at fixed parameters; quantiles are ± one standard error."
        )
        return [Grid(caption, pd.DataFrame(rows), {"Mean": ".4f", "Sd": ".4f"})]

    def charts(self, scenarios: MortalityScenarios, group: int) -> list[Chart]:
        cohorts = self.fit.panel.cohorts
        shown = np.unique(cohorts[[0, cohorts.size // 2, -1]]).tolist()
        forces = (
            f"The force of mortality along cohorts{self.whose}: observed (dots) and latent, with 95% bands."
        )
        survival = (
            f"The share that survives from the end of {self.fit.panel.last_year}{self.whose}, with 95% bands."
        )
        return [
            Chart(forces, partial(self._forces, shown)),
            Chart(survival, partial(self._survival, shown, scenarios, group)),
        ]

    def _forces(self, cohorts: list[int], axes: "Axes") -> None:
        panel = self.fit.panel
        for cohort, colour in zip(cohorts, plots.SERIES, strict=False):
            row = cohort - panel.first_cohort
            plots.fan(axes, panel.years, self.fit.draws_of("force")[:, row], f"Born {cohort}", colour)
            axes.plot(panel.years, panel.rates[row], ".", color=plots.OBSERVED, ms=3)
        axes.set(xlabel="Year", yscale="log")
        plots.percent_axis(axes)
        plots.whole_axis(axes)

    def _survival(self, cohorts: list[int], scenarios: MortalityScenarios, group: int, axes: "Axes") -> None:
        last = self.fit.panel.last_year
        for cohort, colour in zip(cohorts, plots.SERIES, strict=False):
            shares = cohort_survival(scenarios, cohort, last, max(TERM, 105 - (last - cohort)))[:, group]
            plots.fan(axes, last + np.arange(shares.shape[1]), shares, f"Born {cohort}", colour)
        axes.set(xlabel="End of year")
        plots.percent_axis(axes)
        plots.whole_axis(axes)


def cohort_survival(scenarios: MortalityScenarios, cohort: int, last_year: int, years: int) -> Floats:
    """By draw, group and whole years from the end of `last_year`, starting at none."""
    ahead = range(last_year + 1, last_year + years + 1)
    forces = np.concatenate([scenarios.force(year - cohort, year)[:, :, 0] for year in ahead], axis=2)
    return np.exp(-np.insert(forces, 0, 0, axis=2).cumsum(axis=2))


def _p_value(value: float) -> str:
    return ("<0.001" if value < 0.001 else f"{value:.3f}") + "*" * (value < LEVEL)
