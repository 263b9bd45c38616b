"""The size of each approximation in the valuation of annuities, against a calculation without it."""

from dataclasses import replace

import numpy as np

from models.interest.discount import DiscountScenarios, FlatRate
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.valuation.annuity.portfolio import Annuities
from models.valuation.cohorts import Cohorts
from models.valuation.lives import Lives
from monitor.inputs.basis import read_basis

LIVES = 2_000
DISCOUNT = FlatRate(0.03).scenarios()
RANDOM = np.random.default_rng(1)


def report(what, values, exact):
    errors = np.asarray(values) / exact - 1
    print(f"{what}: worst {np.abs(errors).max():.1e}, in total {np.sum(values) / np.sum(exact) - 1:+.1e}")


def expansion(basis):
    """Expected values of many draws together, against each draw alone."""
    lives = Lives.of(RANDOM.uniform(55, 95, LIVES), sex=RANDOM.choice(["M", "F"], LIVES))
    spouses = lives.spouses(np.maximum(lives.age + RANDOM.normal(0, 4, LIVES), 50))
    terms = {"deferral": np.maximum(65 - lives.age, 0), "guarantee": 5, "escalation": 0.02, "reversion": 0.5}
    books = {
        "yearly": Annuities(lives),
        "monthly with spouses": Annuities(lives, frequency=12, spouses=spouses, **terms),
    }
    factors, forces = np.exp(np.linspace(-0.3, 0.3, 9)), np.log(1.03) + np.linspace(-0.02, 0.02, 9)[:, None]
    cases = {
        "force x 0.74 to 1.35": (basis, "force", DISCOUNT),
        "the same with interest of 1% to 5%": (basis, "force", DiscountScenarios(forces)),
        "q x 0.74 to 1.35": (basis, "probability", DISCOUNT),
        "uniform deaths": (replace(basis, within_year="uniform"), "force", DISCOUNT),
    }
    for name, book in books.items():
        for case, (base, form, discount) in cases.items():
            together, *each = (
                AdjustedScenarios(base, BilinearFactor.flat(z), form=form) for z in (factors, *factors)
            )
            paths = [DiscountScenarios(path) for path in np.broadcast_to(discount.forces, (9, 1))]
            alone = [book.expected(*draw)[0] for draw in zip(each, paths, strict=True)]
            report(f"Expansion, {name}, {case}", book.expected(together, discount), np.array(alone))


def deferral(basis):
    """Monthly pensions from 65 that start on the nearest month, against ones that start on the birthday."""
    lives = Lives.of(RANDOM.uniform(50, 65, LIVES), sex="M")
    cohorts = Cohorts.of(basis, lives)
    table = cohorts.hazards(basis)[0]

    def value(life, wait):
        times = wait + np.arange(12 * 60) / 12
        return cohorts.survival(table, [life], times, uniform=False)[0] @ DISCOUNT.factors(times)[0] / 12

    exact = np.array([value(life, wait) for life, wait in enumerate(65 - lives.age)])
    rounded = [value(life, wait) for life, wait in enumerate(np.round(12 * (65 - lives.age)) / 12)]
    book = Annuities(lives, frequency=12, deferral=65 - lives.age)
    np.testing.assert_allclose(book.expected(basis, DISCOUNT), sum(rounded), rtol=1e-9)
    report("Deferral to the nearest month, by life", rounded, exact)


def selection(basis, steps=360):
    """Durations that move on at birthdays, against ones that move on at anniversaries of selection."""
    ultimate, factors, times = (
        basis.force(range(131), 2000)[0, 0, :, 0],
        basis.selection[0],
        np.arange(70 * steps) / steps,
    )
    values, exact = [], []
    for age, duration in zip(RANDOM.uniform(65, 80, 500), RANDOM.uniform(0, 10, 500), strict=True):
        attained = np.minimum(age + times + 0.5 / steps, 130).astype(int)
        since = np.minimum(duration + times + 0.5 / steps, factors.shape[1] - 1).astype(int)
        hazard = np.append(0, np.cumsum(ultimate[attained] * factors[attained, since]) / steps)
        exact.append(np.exp(-hazard[::steps]) @ DISCOUNT.factors(range(71))[0])
        values.append(Annuities(Lives(age, duration=duration)).expected(basis, DISCOUNT)[0])
    report("Selection at the nearest birthday, by life", values, np.array(exact))


if __name__ == "__main__":
    retirees = read_basis({"M": "soa:3534", "F": "soa:3533"})
    expansion(retirees)
    deferral(retirees)
    selection(read_basis("soa:1152"))
