"""Read every mortality table and improvement scale in `pymort`: each must load or be refused with a reason.

The rates of each plain table are compared with those that pymort's own parser finds.
"""

import re
import warnings
from collections import Counter, defaultdict

import numpy as np
from pymort import MortXML

from models.errors import InputError
from monitor.inputs.basis import read_basis
from monitor.inputs.soa import catalogue


def read(entry, **options):
    source = {"file": f"soa:{entry.id}", **options}
    if entry.kind == "improvement":
        return read_basis("soa:830", improvement=source, base_year=2000)
    return read_basis(source)


def check(entry, basis):
    """Whether the rates could be compared with pymort's. Anything unusable or unequal is an error."""
    table = basis.table_for("all")
    assert np.all(basis.force(np.arange(table.first_age, 131), [2030]) >= 0), entry.id
    assert basis.selection is None or np.all(basis.selection >= 0), entry.id
    assert basis.description and np.isfinite(table.life_expectancy(table.first_age)), entry.id
    if entry.kind != "mortality" or table.notes or table.select is not None or "year " in table.name:
        return False
    theirs = MortXML.from_id(entry.id).Tables[0].Values["vals"]
    np.testing.assert_array_equal(table.q, theirs, err_msg=str(entry.id))
    np.testing.assert_array_equal(np.arange(table.first_age, table.last_age + 1), theirs.index)
    return True


def main():
    counts, refusals = Counter(), defaultdict(list)
    for entry in catalogue():
        if entry.kind not in ("mortality", "improvement"):
            counts["of another kind"] += 1
            continue
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                basis = read(entry)
            except InputError as error:
                reason = str(error).split("\n")[0].replace(entry.name, "").replace(f"soa:{entry.id}", "")
                refusals[entry.kind, re.sub(r"[\d.]*\d", "N", reason).strip(" ,()")].append(entry.id)
                counts[f"{entry.kind}: refused"] += 1
                continue
        counts[f"{entry.kind}: loaded"] += 1
        counts["flagged for a jump"] += any("jump" in str(warning.message) for warning in caught)
        counts["equal to pymort's reading"] += check(entry, basis)
    for label, count in sorted(counts.items()):
        print(f"{count:5,}  {label}")
    for (kind, reason), ids in sorted(refusals.items(), key=lambda item: -len(item[1])):
        print(f"{len(ids):5,}  {kind}: {reason} (for example {', '.join(map(str, ids[:6]))})")


if __name__ == "__main__":
    main()
