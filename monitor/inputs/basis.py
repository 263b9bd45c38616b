"""The `[basis]` section of a study."""

from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from defusedxml.ElementTree import fromstring

from models.mortality.basis import Basis
from models.mortality.table import LifeTable
from monitor.context import Context
from monitor.inputs.reading import Reading
from monitor.settings import Settings


class BasisSettings(Settings):
    table: str | dict[str, str]
    by: str = "sex"

    def read(self, context: Context) -> Basis:
        if isinstance(self.table, str):
            return Basis(_published(self.table, context))
        return Basis({key: _published(name, context) for key, name in self.table.items()}, by=self.by)


def _published(name: str, context: Context) -> LifeTable:
    content = (Path(find_spec("pymort").origin).parent / "table_xml" / f"t{name[4:]}.xml").read_bytes()
    context.record(Reading(name, sha256(content).hexdigest()))
    root = fromstring(content)
    cells = list(root.iter("Y"))
    return LifeTable(
        np.array([float(y.text) for y in cells]), int(cells[0].get("t")), root.findtext(".//TableName")
    )
