import pytest

from monitor.inputs.table import ReadOptions, read_table

WANTED = ("member", "sex", "birth_date", "exit_date", "amount", "age", "year", "deaths", "exposure", "qx")


@pytest.fixture
def read(tmp_path):
    """The table in a file with this content."""

    def read(content, exclude=False, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, ReadOptions(**options), wanted=WANTED, exclude=exclude)

    return read


@pytest.fixture
def column(read):
    """A table of semicolons whose column `value` holds these cells."""

    def column(*cells, header="value", **options):
        return read(
            f"member;{header}\n" + "".join(f"m{i};{cell}\n" for i, cell in enumerate(cells)), **options
        )

    return column
