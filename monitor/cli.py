"""The command `monitor`. Each command imports what it needs when it runs, so that help is instant."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import monitor
from models.errors import InputError, MonitorError

if TYPE_CHECKING:
    from monitor.outputs import Outputs

BAD_INPUT = 2
DIAGNOSTICS_FAILED = 3
ALERT = 4

app = typer.Typer(
    help="Update a mortality assumption from experience, value the liabilities and write a risk report.",
    epilog="Exit status: 0 done; 2 bad input or usage; 3 finished, but the sampler's diagnostics failed; "
    "4 an alert stands, with --fail-on-alert.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's TOML file.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Cache = Annotated[bool, typer.Option(help="Reuse a posterior sampled from the same data, model and seed.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Spread the work over a Dask cluster.")
]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"mortality-monitor {monitor.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(out: Out = Path("monitor-demo")) -> None:
    """Do the whole job on a simulated pension scheme."""
    from monitor.demo.job import check_destination, run_demo
    from monitor.terminal import showing_progress

    check_destination(out)
    with showing_progress() as progress:
        result, inputs = run_demo(progress)
        report = result.save(out, also=inputs)
    _conclude(result, report)


@app.command()
def init(
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A member file, or grouped deaths and exposures.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write.")] = Path("study.toml"),
) -> None:
    """Look at a data file and write a commented study for it."""
    from monitor.init import draft_study

    if out.exists():
        raise InputError(f"{out} exists already. Name another file with --out.")
    text = draft_study(data, out)
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text, encoding="utf-8")
    typed = f'"{out}"' if " " in str(out) else out
    typer.echo(f"Wrote {out}. Read its comments and choose the table, then run: monitor check {typed}")


@app.command()
def check(study: StudyFile) -> None:
    """Validate a study's inputs and print the reconciliation."""
    from monitor.report.words import counted

    inputs = monitor.check(study)
    caveat = f", with {counted(len(inputs.warnings), 'warning')} above" if inputs.warnings else ""
    typer.echo(f"{inputs}\n\nThe study is ready to run{caveat}.")


@app.command()
def run(
    study: StudyFile, out: Out = Path("results"), cache: Cache = True, scheduler: Scheduler = None
) -> None:
    """Update the assumption, value the liabilities and report."""
    _conclude(*_produce("run", study, out, cache=cache, scheduler=scheduler))


@app.command()
def update(
    study: StudyFile,
    history: Annotated[Path, typer.Option(metavar="DIR", help="The folder that keeps the history.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the results; by default the history's `latest`."),
    ] = None,
    fail_on_alert: Annotated[
        bool, typer.Option("--fail-on-alert", help="Exit with 4 while an alert stands.")
    ] = False,
    cache: Cache = True,
    scheduler: Scheduler = None,
) -> None:
    """Add a period to a history, and report alerts and movement."""
    from monitor.history.job import update_and_report
    from monitor.terminal import showing_progress

    with showing_progress() as progress:
        result, report = update_and_report(
            study, history, out, cache=cache, scheduler=scheduler, progress=progress
        )
    if not result.recorded:
        typer.echo("Nothing was recorded: the history is unchanged.\n")
    _conclude(result, report, alert=fail_on_alert and bool(result.alerts))


@app.command()
def backtest(
    study: StudyFile, out: Out = Path("backtest"), cache: Cache = True, scheduler: Scheduler = None
) -> None:
    """Score the model on periods that it has not seen."""
    _conclude(*_produce("backtest", study, out, cache=cache, scheduler=scheduler))


@app.command()
def tables(
    words: Annotated[list[str], typer.Argument(metavar="WORDS...", help="Such as: pri-2012 retiree male")],
    most: Annotated[int, typer.Option(min=1, metavar="N", help="The most tables to list.")] = 30,
) -> None:
    """Find published tables by name."""
    found = monitor.find_tables(" ".join(words))
    for table in found.head(most).itertuples():
        typer.echo(f"{table.id:<10} {table.name}  ({table.kind}, ages {table.ages})")
    if found.empty:
        typer.echo("No table has all of those words. Try fewer, or give your table to [basis] as a file.")
    elif len(found) > most:
        typer.echo(f"... and {len(found) - most} more. Add words, or raise --most.")


def _produce(job: str, study: Path, out: Path, **options: object) -> "tuple[Outputs, Path]":
    from monitor.folders import check_destination, protect_inputs
    from monitor.study import files_of
    from monitor.terminal import showing_progress

    check_destination(out)
    loaded = monitor.load_study(study)
    protect_inputs(files_of(loaded), out)
    with showing_progress() as progress:
        outputs = getattr(monitor, job)(loaded, progress=progress, **options)
        return outputs, outputs.save(out)


def _conclude(outputs: "Outputs", report: Path, alert: bool = False) -> None:
    from monitor.outputs import answer_text

    for warning in outputs.inputs.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo(f"{answer_text(outputs)}\n\nThe report is {report}")
    if alert:  # alerts owe nothing to the sampler of the update, so its failure must not hide one
        raise typer.Exit(ALERT)
    if not outputs.passed:
        raise typer.Exit(DIAGNOSTICS_FAILED)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # an old console must not fail on a member's accent
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="monitor")
    except MonitorError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except MemoryError:
        _fail("There is not enough memory for this study. Lower `draws` under [study], or use fewer groups.")


def _fail(message: str) -> None:
    typer.echo(f"Error: {message}", err=True)
    sys.exit(BAD_INPUT)
