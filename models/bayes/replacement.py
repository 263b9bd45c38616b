"""What the models that replace the base table, rather than adjust it, have in common."""

from models.arrays import Floats
from models.errors import InputError
from models.mortality.carried import central_time
from models.mortality.experience import Experience


def require_exposure(experience: Experience) -> None:
    expected = _expected(experience)
    if not expected.all():
        raise InputError(
            f"The group {experience.grouping.labels[expected.argmin()]} has no exposure, so its table "
            'cannot be replaced. Use fewer groups under `by`, or model = "dynamic", which pools them.'
        )


def factor_on_base(deaths: Floats, experience: Experience) -> Floats:
    """Weighted `deaths`, with groups along the last axis, over those that the base table expects."""
    return deaths / _expected(experience)


def _expected(experience: Experience) -> Floats:
    return (experience.cells["expected"] * experience.weight).sum(("age", "year")).values


def carried_sentence(experience: Experience) -> str:
    when = f" ({central_time(experience):.1f})" if experience.dated else ""
    return (
        f"It replaces the base table, select rates included, as at the middle of the experience{when}, and "
        "moves from there with any improvement scale or population trend of the basis."
    )
