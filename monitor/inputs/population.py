"""A population's deaths and exposures: Human Mortality Database files, and long or wide tables."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import ValidationError, model_validator

from models.arrays import Floats
from models.errors import InputError
from models.mortality.experience import ExposureKind
from models.mortality.groups import Grouping
from models.mortality.population import Population
from models.mortality.scenarios import OLDEST_AGE
from monitor.context import Context
from monitor.inputs.reader.names import Names, doubtful_sexes
from monitor.inputs.table import ReadOptions, Source, Table, key, parse_ages, read_grids, read_table, sex_of
from monitor.key_errors import explain

Sex = Literal["male", "female", "total", "both"]
SEXES = {"male": ("M",), "female": ("F",), "both": ("M", "F"), "total": ("total",)}
TOTAL = ("total", "both", "both sexes", "all", "persons", "t")
FIRST_YEAR, LAST_YEAR = 1600, 2200
CELL = ["sex", "age", "year"]


class PopulationFiles(ReadOptions):
    """One long `file` with both quantities, or a file of `deaths` and one of `exposures`.

    `sex` chooses among the sexes in the files. It is "both" if they have the two and it is not given.
    """

    file: Source | None = None
    deaths: Source | None = None
    exposures: Source | None = None
    sex: Sex | None = None
    exposure_kind: ExposureKind = "central"

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        given = [name for name in ("file", "deaths", "exposures") if getattr(self, name) is not None]
        if given not in (["file"], ["deaths", "exposures"]):
            raise ValueError("give either `file`, or both `deaths` and `exposures`.")
        return self

    def population(self, context: Context) -> Population:
        """Every age and year that the files have in common."""
        if self.file is not None:
            cells = self._read(self.file, ["deaths", "exposure"], context)
        else:
            deaths = self._read(self.deaths, ["deaths"], context)
            exposure = self._read(self.exposures, ["exposure"], context)
            cells = _joined(deaths, exposure)
        return _population(cells, self.sex, self.exposure_kind)

    def _read(self, source: Any, quantities: list[str], context: Context) -> pd.DataFrame:
        table = read_table(source, self, wanted=["year", "age", "sex", *quantities])
        _check_title(source, quantities)
        if not table.headers[0] and not (table.has("age") or table.has("year")):
            table = self._with_corner_named(source)
        long = len(quantities) > 1 or (table.has("age") and table.has("year"))
        sexes = _sexes(table, self)
        cells = _long(table, quantities, sexes) if long else _wide(table, quantities[0], sexes)
        context.record(table.reading)
        cells.attrs["name"] = table.name
        return cells

    def _with_corner_named(self, source: Any) -> Table:
        """R and spreadsheets leave the first header of a matrix blank."""
        grid = read_grids(source, self).choose(Names())
        rows = [row for row, cells in enumerate(grid.cells) if not cells[0] and any(cells)]
        header = self.header_row - 1 if self.header_row else rows[0]
        grid.cells[header][0] = "label"
        return grid.table(header)


def read_population(
    file: str | Path | pd.DataFrame | None = None,
    *,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    **keys: Any,
) -> Population:
    """A population for a script. The keys are those of `[trend]`, such as `deaths`, `exposures` and `sex`."""
    try:
        files = PopulationFiles(file=file, **keys)
    except ValidationError as error:
        raise InputError(explain(error, PopulationFiles)) from None
    return files.population(Context()).select(ages, years)


def _check_title(source: Any, quantities: list[str]) -> None:
    """The database's files all have the same columns, so only the title tells them apart."""
    if not isinstance(source, Path):
        return
    with source.open("rb") as file:
        title = file.readline(300).decode("latin-1").lower()
    if "last modified" not in title:
        return
    if len(quantities) > 1:
        raise InputError(
            f"{source.name} holds one quantity. Give `deaths` and `exposures` in place of `file`."
        )
    if "cohort" in title or quantities[0] not in title:
        wanted = "Deaths_1x1.txt" if quantities == ["deaths"] else "Exposures_1x1.txt"
        raise InputError(
            f"{source.name}, row 1: the title does not announce period {quantities[0]}. Use {wanted}."
        )


def _long(table: Table, quantities: list[str], sexes: np.ndarray) -> pd.DataFrame:
    """A row for each age and year, with a column for each quantity or, as in the database, for each sex."""
    labels = {"year": _years(table, "year"), **_ages(table, "age"), "sex": sexes}
    _reject_repeats(table, labels)
    by_sex = {sex: header for header in table.headers if (sex := _sex(header))}
    if len(quantities) == 1 and by_sex and not table.has(quantities[0]):
        parts = [labels | {"sex": sex, quantities[0]: _counts(table, name)} for sex, name in by_sex.items()]
        return pd.concat(map(pd.DataFrame, parts), ignore_index=True)
    return pd.DataFrame(labels | {name: _counts(table, name) for name in quantities})


def _wide(table: Table, quantity: str, sexes: np.ndarray) -> pd.DataFrame:
    """Ages down and years across, or the other way. The first column need not have a name."""
    down = next((name for name in ("age", "year") if table.has(name)), table.headers[0])
    others = [
        name for name in table.headers if name and name not in (table.header(down), table.header("sex"))
    ]
    others = [name for name in others if key(name) not in ("total", "all")]
    lower, upper = parse_ages([_without_prefix(name) for name in others])
    years = pd.to_numeric(pd.Series([_without_prefix(name) for name in others]), errors="coerce").to_numpy()
    years_across = down == "age" or (down != "year" and bool(np.any(years >= FIRST_YEAR)))
    valid = _is_year(years) if years_across else _is_age(lower, upper)
    if not others or not valid.all():
        odd = f'the header "{others[int(np.argmin(valid))]}"' if others else "no other header"
        raise InputError(
            f"{table.name} needs columns `age` and `year`, or else single years across the top and ages down "
            f"the side (or the reverse); it has {odd}. Name the columns with `columns`, or remove that one."
        )
    labels = (_ages(table, down) if years_across else {"year": _years(table, down)}) | {"sex": sexes}
    _reject_repeats(table, labels)
    tops = [{"year": year} for year in years]
    if not years_across:
        tops = [{"age": age, "open": np.isinf(end)} for age, end in zip(lower, upper, strict=True)]
    if len({next(iter(top.values())) for top in tops}) < len(tops):
        raise InputError(f"{table.name} has two columns for the same age or year. Remove one.")
    table.note("years across" if years_across else "ages across")
    parts = [labels | top | {quantity: _counts(table, name)} for top, name in zip(tops, others, strict=True)]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def _without_prefix(header: str) -> str:
    """R writes the column 1961 as X1961."""
    return header.removeprefix("X")


def _is_year(years: Floats) -> np.ndarray:
    return (years % 1 == 0) & (years >= FIRST_YEAR) & (years <= LAST_YEAR)


def _is_age(lower: Floats, upper: Floats) -> np.ndarray:
    return (lower % 1 == 0) & (lower >= 0) & (lower <= OLDEST_AGE) & (np.isinf(upper) | (upper == lower + 1))


def _years(table: Table, name: str) -> Floats:
    years = table.numbers(name)
    table.reject(~_is_year(years), "this is not a calendar year", column=name, remedy="Write it like 1995.")
    return years


def _ages(table: Table, name: str) -> dict[str, np.ndarray]:
    lower, upper = table.age_bands(name)
    remedy = "A trend needs single years of age, as in the Human Mortality Database's 1x1 files."
    table.reject(~_is_age(lower, upper), "this is not a single age", column=name, remedy=remedy)
    early = np.isinf(upper) & (lower < lower.max())
    table.reject(early, "an open age group is below the oldest age", column=name, remedy="Remove such rows.")
    return {"age": lower, "open": np.isinf(upper)}


def _sex(text: str) -> str | None:
    return sex_of(text) or ("total" if key(text) in map(key, TOTAL) else None)


def _sexes(table: Table, options: ReadOptions) -> np.ndarray:
    if not table.has("sex"):
        return np.full(len(table), "", dtype=object)
    texts = pd.Series(table.text("sex"))
    meanings = {text: options.coded_sex(text) or _sex(text) or "" for text in texts.unique()}
    sexes = texts.map(meanings).to_numpy(object)
    for sex, codes in (options.sex_codes or {}).items():
        table.note(f"sex {'/'.join(codes)} as {sex}")
    remedy = "Write M, F or total, or set `sex_codes`."
    if not options.sex_codes and doubtful_sexes(meanings, table.header("sex") or "sex"):
        raise InputError(f"{table.name}: the codes for sex differ from one system to another. {remedy}")
    table.reject(sexes == "", "sex is not recognised", column="sex", remedy=remedy)
    return sexes


def _counts(table: Table, name: str) -> Floats:
    values = table.numbers(name, required=False)
    table.reject(values < 0, "the figure is negative", column=name, remedy="Leave an unknown figure blank.")
    return values


def _reject_repeats(table: Table, labels: dict[str, np.ndarray]) -> None:
    repeated = pd.DataFrame(labels).drop(columns="open", errors="ignore").duplicated().to_numpy()
    remedy = "Keep one population, with one row for each cell."
    table.reject(repeated, "the row is for the same cell as an earlier one", remedy=remedy)


def _joined(deaths: pd.DataFrame, exposure: pd.DataFrame) -> pd.DataFrame:
    name = f"{deaths.attrs['name']} and {exposure.attrs['name']}"
    cells = deaths.merge(exposure, on=CELL, suffixes=("", "_exposure"))
    if cells.empty:
        raise InputError(f"{name} have no sex, age and year in common. Give two files of the same layout.")
    cells["open"] |= cells["open_exposure"]
    cells.attrs["name"] = name
    return cells


def _population(cells: pd.DataFrame, sex: Sex | None, kind: ExposureKind) -> Population:
    name, sexes = cells.attrs["name"], _chosen_sexes(cells, sex)
    cells = cells[cells["sex"].isin(sexes)]
    known = cells.dropna(subset=["deaths", "exposure"])
    if not 0 < known["deaths"].sum() < known["exposure"].sum():
        raise InputError(
            f"{name}: there are {known['deaths'].sum():,.0f} deaths in {known['exposure'].sum():,.0f} years "
            "of exposure. Check that the two are not swapped, and that both are counts, not rates or "
            "thousands."
        )
    cells = cells[cells["year"].between(known["year"].min(), known["year"].max())]
    first_age, first_year = int(cells["age"].min()), int(cells["year"].min())
    place = (cells["sex"].map(sexes.index), cells["age"] - first_age, cells["year"] - first_year)
    place = tuple(axis.to_numpy(np.int64) for axis in place)
    arrays = np.full((2, len(sexes), place[1].max() + 1, place[2].max() + 1), np.nan)
    arrays[0][place], arrays[1][place] = cells["deaths"], cells["exposure"]
    grouping = Grouping.of({"sex": sexes}) if len(sexes) > 1 and sex != "total" else Grouping()
    deaths, exposure = arrays if grouping.columns else arrays.sum(axis=1)
    try:
        population = Population(deaths, exposure, first_age, first_year, grouping, kind)
    except InputError as error:
        raise InputError(f"{name}: {error} Check `exposure_kind`.") from None
    return replace(population, open_ended=bool(cells["open"].any()))


def _chosen_sexes(cells: pd.DataFrame, sex: Sex | None) -> tuple[str, ...]:
    """The rows to use. A total that the files lack is the sum of the two sexes."""
    held = set(cells["sex"])
    if held == {""} and sex != "both":
        return ("",)
    choices = [SEXES[sex]] if sex else [SEXES["both"], *((one,) for one in ("M", "F", "total"))]
    for choice in choices + [SEXES["both"]] * (sex == "total"):
        if held >= set(choice):
            return choice
    offered = [name for name, needed in SEXES.items() if held >= set(needed)]
    remedy = f"Choose from {', '.join(offered)}." if offered else "Remove `sex`, or add a column for it."
    raise InputError(f'{cells.attrs["name"]}: there are no figures for sex = "{sex}". {remedy}')
