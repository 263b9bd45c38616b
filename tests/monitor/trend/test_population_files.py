import numpy as np
import pandas as pd
import pytest

from models.bayes.population.likelihood import Counts
from models.errors import InputError
from monitor.inputs.population import read_population
from tests.populations import long_table, simulated
from tests.support import shared

POPULATION = simulated(sexes=2, ages=(60, 64), years=(2000, 2005)).population
TABLE = long_table(POPULATION)
MEN = TABLE[TABLE["sex"] == "M"].drop(columns="sex")

HMD = """Nowhere, {title} (period 1x1), \tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)

  Year          Age             Female            Male           Total
  2000         108         {0:14.2f}  {0:14.2f}  {1:14.2f}
  2000         109         {0:14.2f}               .               .
  2000         110+                0.00            0.00            0.00
"""


@pytest.fixture
def hmd(tmp_path):
    (tmp_path / "deaths.txt").write_text(HMD.format(2.25, 4.5, title="Deaths"))
    (tmp_path / "exposures.txt").write_text(HMD.format(5, 10, title="Exposure to risk"))
    return {"deaths": tmp_path / "deaths.txt", "exposures": tmp_path / "exposures.txt"}


def test_open_ages_missing_marks_and_fractional_deaths(hmd):
    men = read_population(**hmd, sex="male")
    assert men.ages.tolist() == [108, 109, 110] and men.open_ended and men.excluded == 2
    np.testing.assert_array_equal(men.rates.ravel(), [0.45, np.nan, np.nan])
    assert Counts.of(men, "poisson").weight.ravel().tolist() == [1, 0, 0]
    both = read_population(**hmd)
    assert both.grouping.labels == ("M", "F") and both.deaths[:, 1, 0].tolist() == [0, 2.25]
    assert read_population(**hmd, sex="total").deaths[0, 0, 0] == 4.5


def test_files_given_the_wrong_way_round(hmd):
    with pytest.raises(InputError, match=r"exposures\.txt, row 1: .* period deaths"):
        read_population(deaths=hmd["exposures"], exposures=hmd["deaths"])
    with pytest.raises(InputError, match="Give `deaths` and `exposures`"):
        read_population(hmd["deaths"])


@pytest.mark.parametrize(("country", "years"), [("GBR", (1950, 2022)), ("SWE", (1751, 2014))])
def test_both_styles_of_real_file(country, years):
    files = {name.lower(): shared(f"data/hmd_{country}_{name}_1x1.txt") for name in ("Deaths", "Exposures")}
    population, plain = read_population(**files), pd.read_csv(files["deaths"], sep=r"\s+", skiprows=2)
    assert (population.first_year, population.last_year, population.last_age) == (*years, 110)
    np.testing.assert_array_equal(population.deaths[1, 65], plain.loc[plain["Age"] == "65", "Female"])


LAYOUTS = {
    "long": lambda name: MEN[["year", "age", name]].sample(frac=1, random_state=0).set_index("year"),
    "years across": lambda name: MEN.pivot(index="age", columns="year", values=name),
    "ages across": lambda name: MEN.pivot(index="year", columns="age", values=name),
    "as R writes it": lambda name: LAYOUTS["years across"](name).add_prefix("X").rename_axis(index=None),
    "with a sex": lambda name: TABLE.pivot(index=["sex", "age"], columns="year", values=name),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_a_file_for_each_quantity(tmp_path, layout):
    for name in ("deaths", "exposure"):
        layout(name).to_csv(tmp_path / f"{name}.csv")
    read = read_population(deaths=tmp_path / "deaths.csv", exposures=tmp_path / "exposure.csv", sex="male")
    assert (read.first_age, read.first_year) == (60, 2000)
    np.testing.assert_array_equal(
        [read.deaths[0], read.exposure[0]], [POPULATION.deaths[0], POPULATION.exposure[0]]
    )


def test_one_long_table():
    np.testing.assert_array_equal(read_population(TABLE[::-1]).deaths, POPULATION.deaths)
    np.testing.assert_array_equal(
        read_population(TABLE, sex="total").deaths[0], POPULATION.deaths.sum(axis=0)
    )
    assert read_population(TABLE.drop(index=8)).excluded == 1
    initial = read_population(MEN, exposure_kind="initial")
    np.testing.assert_array_equal(initial.exposure_as("central"), initial.exposure - initial.deaths / 2)


@pytest.mark.parametrize("codes", [{"M": 2, "F": 1}, {"M": "H", "F": "M"}])
def test_sexes_in_code(codes):
    coded = TABLE.assign(sex=TABLE["sex"].map(codes))
    np.testing.assert_array_equal(read_population(coded, sex_codes=codes).deaths, POPULATION.deaths)
    wide = {
        key: coded.pivot(index=["sex", "age"], columns="year", values=name).reset_index()
        for key, name in (("deaths", "deaths"), ("exposures", "exposure"))
    }
    np.testing.assert_array_equal(read_population(**wide, sex_codes=codes).deaths, POPULATION.deaths)
    with pytest.raises(InputError, match="set `sex_codes`"):
        read_population(coded)


def changed(column, value):
    table = MEN.astype(object)
    table.loc[3, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (changed("deaths", -1), {}, r'row \d+, column "deaths", value "-1": the figure is negative'),
        (changed("age", "60-64"), {}, "not a single age"),
        (changed("age", "60+"), {}, "open age group is below the oldest"),
        (changed("year", 99), {}, "not a calendar year"),
        (changed("year", 2000), {}, "same cell as an earlier one"),
        (MEN.rename(columns={"deaths": "exposure", "exposure": "deaths"}), {}, "not swapped"),
        (MEN, {"sex": "both"}, 'no figures for sex = "both"'),
        (MEN, {"ages": (50, 64)}, "has the ages 60 to 64"),
        (MEN, {"deaths": MEN}, "either `file`, or both"),
        (MEN, {"sexes": "male"}, "`sexes` is not a known key"),
        (None, {"deaths": MEN[["age", "exposure"]], "exposures": MEN}, 'the header "exposure"'),
    ],
)
def test_refusals(table, keys, message):
    with pytest.raises(InputError, match=message):
        read_population(table, **keys)
