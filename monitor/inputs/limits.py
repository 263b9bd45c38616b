"""The largest inputs accepted. Each is well above real use, and is checked before the work that it guards."""

from models.errors import InputError

FILE_BYTES = 2_000_000_000
STUDY_BYTES = 1_000_000
UNPACKED_BYTES = 2_000_000_000
WORKBOOK_CELLS = 50_000_000
GRID_CELLS = 10_000_000
ROWS = 20_000_000
COLUMNS = 2_000
GROUPS = 1_000


def check_limit(source: str, size: int, limit: int, unit: str, remedy: str) -> None:
    """Refuse an input that has more than `limit` of `unit`."""
    if size > limit:
        raise InputError(f"{source} has {size:,} {unit}, and the limit is {limit:,}. {remedy}")
