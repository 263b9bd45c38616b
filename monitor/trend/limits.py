"""What a reader must know about joining any model of a population's trend to a portfolio."""

from typing import TYPE_CHECKING

from monitor.report import words
from monitor.trend.settings import TrendData

if TYPE_CHECKING:
    from monitor.result import Result


def joint_limits(data: TrendData, people: str, result: "Result") -> list[str]:
    limits, basis = [], result.inputs.basis
    if basis is not None or result.liabilities:
        limits.append(
            "The portfolio is taken to improve as the population does, apart from any drift that its own "
            "experience shows; a lasting gap between the two trends is not in the figures."
        )
        if not data.grouping.columns:
            taken = "mortality" if basis is None else "trend"
            whose = "one population" if people == "people" else people
            limits.append(f"The {taken} of {whose} is applied to every life, whatever its sex.")
    lag = int(result.context.start - 1e-9) - data.last_year
    if lag > 0:
        limits.append(
            f"The population's data end {words.counted(lag, 'year')} before the valuation. The years between "
            "are projected, and stay uncertain even where the portfolio's own deaths have shown what "
            "happened."
        )
    if lag < 0:
        limits.append(
            f"The population's data run to {data.last_year}, beyond the valuation date, so the trend has "
            "hindsight. For the view as it was then, end `years` under [trend] earlier."
        )
    return limits
