"""The raw cells of a file, for layouts that are not one header over one table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from models.errors import InputError
from monitor.inputs import limits
from monitor.inputs.reader.access import Origin, Table, quoted
from monitor.inputs.reader.cells import Ambiguous, Body, Column, Undecided
from monitor.inputs.reader.layout import HEAD_ROWS, find_header, is_figure, settle_header, title_doubts
from monitor.inputs.reader.names import Names, key
from monitor.inputs.reader.numbers import parse_numbers
from monitor.inputs.reading import Reading

Positions = int | slice | Sequence[int]


@dataclass(frozen=True)
class Grid:
    """One sheet as rows of trimmed text, all of one length. `cells[i]` is row i + 1 of the file."""

    cells: list[list[str]] = field(repr=False)
    origin: Origin
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.origin.name

    def numbers(self, rows: Positions, columns: Positions) -> np.ndarray:
        """A block as floats, NaN where blank. A single position drops its axis, as in NumPy."""
        down = np.arange(len(self.cells))[_index(rows)]
        across = np.arange(len(self.cells[0]) if self.cells else 0)[_index(columns)]
        places = [(i, j) for i in down.reshape(-1).tolist() for j in across.reshape(-1).tolist()]
        block = Column.from_cells([self.cells[i][j] for i, j in places])
        try:
            found = parse_numbers(block, self.origin.options.decimal, self._decimal)
        except Ambiguous as doubt:
            raise self._error(places[int((block.codes == doubt.position).argmax())], str(doubt)) from None
        if (bad := (np.isnan(found.values) & ~found.blank)[block.codes]).any():
            raise self._error(places[int(bad.argmax())], "this is not a number. Write it like 1234.5.")
        if found.decimal == ",":
            self.notes.append("decimal commas")
        return found.values[block.codes].reshape(down.shape + across.shape)

    def table(
        self,
        header: int | None = None,
        stop: int | None = None,
        *,
        wanted: Sequence[str] = (),
        synonyms: Mapping[str, Iterable[str]] | None = None,
        exclude: bool = False,
    ) -> Table:
        """The table under `cells[header]` (which is looked for if not given) and above `cells[stop]`."""
        options = self.origin.options
        names = Names(tuple(wanted), options.columns, synonyms or {})
        doubts = []
        if header is None:
            found = find_header(self.cells, names, options.header_row)
            header = settle_header(self.cells, found, self.name, options.header_row)
            doubts = title_doubts(self.cells[:header])
        rows = self.cells[header + 1 : options.last_row if stop is None else stop]
        used = [j for j, cell in enumerate(self.cells[header]) if cell or any(row[j] for row in rows)] or [0]
        limits.check_limit(
            self.name, len(used), limits.COLUMNS, "columns", "Leave out those that are not needed."
        )
        body = Body(
            tuple(str(self.cells[header][j]) for j in used),
            [Column.from_cells([row[j] for row in rows]) for j in used],
            np.arange(len(rows)) + header + 2,
            np.zeros(len(rows), bool),
            [f"header in row {header + 1}"],
            doubts,
        )
        return Table(body, self.origin, names, exclude)

    def _decimal(self, bare_points: bool) -> str | None:
        figures = [cell for row in self.cells[: 10 * HEAD_ROWS] for cell in row if is_figure(cell)]
        return self.origin.decimal(bare_points, [Column.from_cells(figures)])

    def _error(self, place: tuple[int, int], explanation: str) -> InputError:
        row, column = place
        value = quoted(self.cells[row][column])
        return InputError(f"{self.name}, row {row + 1}, column {column + 1}, value {value}: {explanation}")


def _index(positions: Positions) -> slice | np.ndarray:
    return positions if isinstance(positions, slice) else np.asarray(positions, int)


class Grids:
    """The sheets of a file by name, each read when first asked for. A text file has the one sheet ""."""

    def __init__(
        self,
        names: list[str],
        load: Callable[[str], list[list[str]]],
        origin: Origin,
        hidden: Iterable[str] = (),
    ) -> None:
        self.names, self.hidden = names, frozenset(hidden)
        self._load, self._origin = load, origin
        self._grids: dict[str, Grid] = {}

    def __getitem__(self, sheet: str) -> Grid:
        """A sheet by its name, in any case or spacing."""
        alike = [sheet] if sheet in self.names else [name for name in self.names if key(name) == key(sheet)]
        if len(alike) != 1:
            choice = (
                f"Set `sheet` to one of {self._listed(self.names)}" if any(self.names) else "Remove `sheet`"
            )
            raise InputError(f"{self._origin.name} has no sheet {quoted(sheet)}. {choice}.")
        sheet = alike[0]
        if sheet not in self._grids:
            origin = self._origin
            if sheet:
                reading = replace(origin.reading, how=(*origin.reading.how, f"sheet {quoted(sheet)}"))
                origin = replace(origin, name=f"{origin.name}, sheet {quoted(sheet)}", reading=reading)
            self._grids[sheet] = Grid(self._load(sheet), origin)
        return self._grids[sheet]

    @property
    def reading(self) -> Reading:
        first = self._origin.reading
        notes = [note for grid in self._grids.values() for note in grid.notes]
        return replace(first, how=tuple(dict.fromkeys([*first.how, *notes])))

    def choose(self, names: Names) -> Grid:
        """The sheet that `sheet` names, or else the only visible one that holds the wanted columns.

        A second sheet with most of them may be the rest of the data, so it is never passed over in silence.
        """
        options = self._origin.options
        if options.sheet is not None:
            return self[options.sheet]
        headers = {
            sheet: header
            for sheet in self.names
            if sheet not in self.hidden
            and (header := find_header(self[sheet].cells, names, options.header_row))
        }
        if not headers:
            raise InputError(
                f"{self._origin.name} has nothing on its visible sheets. Check the file, or set `sheet`."
            )
        best = max(header.found for header in headers.values())
        rivals = [sheet for sheet, header in headers.items() if header.found >= min(best, max(2, 0.6 * best))]
        if len(rivals) > 1:
            raise Undecided(
                f"{self._origin.name} has several sheets that could hold the data: {self._listed(rivals)}. "
                "Choose one with `sheet`, or put all the rows on one sheet.",
                {"sheet": rivals[0]},
            )
        return self[rivals[0]]

    @staticmethod
    def _listed(sheets: list[str]) -> str:
        return ", ".join(map(quoted, sheets[:12])) + (
            f" and {len(sheets) - 12} more" if len(sheets) > 12 else ""
        )
