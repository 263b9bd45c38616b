"""The steps from a study to its result."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from models.bayes.update import Update
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import MortalityScenarios
from models.randomness import stream_key
from models.risk.valuation import Valuation, value
from models.valuation.liability import Liability
from monitor.cache import PosteriorCache
from monitor.context import Context
from monitor.outputs import Backtest
from monitor.prepare import Inputs, prepare
from monitor.result import Result
from monitor.study import Study, StudyLike, load_study
from monitor.updates.base import fit

Progress = Callable[[str], None]


def check(study: StudyLike) -> Inputs:
    """Read and check every input of a study without fitting anything."""
    inputs = prepare(*start(study, cache=False, progress=None))
    if inputs.study.backtest is not None:
        from monitor import backtesting

        backtesting.check(inputs)
    return inputs


def run(
    study: StudyLike, *, cache: bool = True, scheduler: Any = None, progress: Progress | None = None
) -> Result:
    """Update the mortality assumption and value the liabilities. Nothing is written until `Result.save`.

    `cache` reuses a posterior that was sampled from the same data, model and seed. `scheduler` is a
    Dask client or a scheduler's address, to spread the work over. `progress` is told each step.
    """
    with working_on(scheduler):
        return evaluate(prepare(*start(study, cache, progress)))


def backtest(
    study: StudyLike, *, cache: bool = True, scheduler: Any = None, progress: Progress | None = None
) -> Backtest:
    """Score the study's model on periods that it has not seen. The arguments are those of `run`."""
    from monitor import backtesting

    with working_on(scheduler):
        inputs = prepare(*start(study, cache, progress))
        return Backtest(inputs, (backtesting.backtest(inputs),))


def evaluate(inputs: Inputs) -> Result:
    """Fit, value and analyse inputs that have been read."""
    context = inputs.context
    trend = None if inputs.population is None else inputs.population.fit(context)
    base: MortalityScenarios | None = inputs.basis
    mortality = base
    if trend is not None:
        # The portfolio is measured against the population's improvement, so that it is counted once.
        base, mortality = trend.basis(inputs.basis), trend.scenarios(inputs.basis, context)
        inputs = inputs.against(base)
    update: Update | None = None
    if inputs.observed is not None and inputs.model is not None and mortality is not None:
        update = fit(inputs.model, inputs.observed.experience, context)
        mortality = update.scenarios(mortality, draws=context.draws, seed=context.seed)
    discount = (
        None if inputs.interest is None else inputs.interest.scenarios(draws=context.draws, seed=context.seed)
    )
    context.basis = inputs.basis or base
    portfolios = {name: book.liability(context) for name, book in inputs.books.items()}
    valuations = _valuations(portfolios, mortality, discount, context)
    result = Result(inputs, (), update, trend, base, mortality, discount, portfolios, valuations)
    for name, analysis in inputs.study.analyses.items():
        context.progress(f"Working on [{name}]")
        result = result.adding(analysis.analyse(result))
    return result


def _valuations(
    portfolios: dict[str, Liability],
    mortality: MortalityScenarios | None,
    discount: DiscountScenarios | None,
    context: Context,
) -> dict[str, Valuation]:
    valuations = {}
    for name, liability in portfolios.items():
        assert discount is not None, "a study with a liability has [interest]"
        context.progress(f"Valuing {name}")
        # Liabilities share their scenarios, but the lives of each have a luck of their own.
        seed = int(stream_key(context.seed, "liability", name)) >> 1
        valuations[name] = value(
            liability, mortality, discount, draws=context.draws, seed=seed, basis=context.basis
        )
    return valuations


def start(study: StudyLike, cache: bool, progress: Progress | None) -> tuple[Study, Context]:
    study = load_study(study)
    if progress is not None and not callable(progress):
        raise InputError(f"`progress` is a function that is told each step, such as print, not {progress!r}.")
    return study, Context(
        seed=study.general.seed,
        draws=study.general.draws,
        valuation_date=study.general.valuation_date,
        cache=PosteriorCache.default() if cache else None,
        progress=progress or (lambda step: None),
    )


def working_on(scheduler: Any) -> Any:
    if scheduler is None:
        return nullcontext()
    from monitor.cluster import on_cluster

    return on_cluster(scheduler)
