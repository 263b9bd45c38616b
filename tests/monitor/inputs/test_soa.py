import numpy as np
import pytest

from models.errors import InputError
from monitor.inputs.basis import read_basis, read_life_table
from monitor.inputs.soa import catalogue, find_tables

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("words", "first"),
    [
        ("pri-2012 retiree male", 3534),
        ("PRI2012 women retir", 3533),
        ("mp 2020 male", 3610),
        ("soa:836", 836),
        ("UK SAPS S1PMA", 2386),
    ],
)
def test_the_closest_table_comes_first(words, first):
    assert find_tables(words)["id"][0] == f"soa:{first}"


def test_a_search_needs_every_word_and_gives_the_ages_that_have_rates():
    assert not find_tables("1983 iam male")["name"].str.contains("Female").any()
    assert find_tables("1983 iam zebra").empty
    assert find_tables("3587")["ages"][0] == "18-80"
    assert find_tables("1152").loc[0, ["kind", "ages"]].tolist() == ["mortality", "0-100 select, 25-120"]


def test_several_tables_in_one_id_must_be_told_apart():
    with pytest.raises(InputError, match=r"(?s)3 tables.*2\. .*Healthy Annuitant"):
        read_life_table("soa:3123")
    for source, part in [("soa:3123/2", None), ("SOA:3123/healthy annuitant", None), ("soa:3123", 2)]:
        assert read_life_table(source, part=part).q[0] == 0.004064


def test_a_typing_error_is_flagged():
    with pytest.warns(UserWarning, match="jump at age 64: q = 0.070327, between 0.011492 and 0.014231"):
        read_life_table("soa:895")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("number", [829, 830, 836, 1152, 1579, 1580, 2581, 3400, 3534])
def test_sound_tables_are_not_flagged(number):
    assert read_life_table(f"soa:{number}").source == f"soa:{number}"


def test_swapped_sexes_are_flagged():
    with pytest.warns(UserWarning, match="Female is given for sex M"):
        read_basis({"M": "soa:829"})


def test_known_oddities():
    assert read_life_table("soa:3587").first_age == 18
    assert read_life_table("soa:2914").q[0] == pytest.approx(1 - 8041 / 10210)
    assert read_life_table("soa:2979").survival(1, 4) == pytest.approx(1 - 0.05752)
    assert read_life_table("soa:1578", year=2005).q[0] < 0.01
    assert read_basis("soa:830", improvement="soa:1441", base_year=2000).scale_for("all").rates[20] == 0.03295


def test_select_tables_that_are_laid_out_unusually():
    assert read_life_table("soa:811").selected_at(60).q[:2] == pytest.approx([0.00513, 0.00855])
    assert read_life_table("soa:3601").selected_at(60).q[14:16] == pytest.approx([0.03671, 0.0499])
    assert read_life_table("soa:364").selected_at(99).q.min() > 0.27


def test_am92_lists_its_select_rates_by_attained_age():
    """Its printed table has q[60] = 0.005774, q[60]+1 = 0.008680 and q62 = 0.010112."""
    assert read_life_table("soa:2360").selected_at(60).q[:3] == pytest.approx([0.005774, 0.008680, 0.010112])


@pytest.mark.parametrize(
    ("number", "reason"),
    [
        (2835, "adjustment factors"),
        (3139, "adjustment factors"),
        (950, "remarriage"),
        (703, "accidental death"),
        (3610, "improvement"),
        (1578, "birth years"),
        (353, "only some ages"),
        (1473, "monthly"),
        (2718, "age 15: 628 survivors"),
        (99999, "monitor tables"),
    ],
)
def test_a_table_that_cannot_serve_is_refused_with_its_reason(number, reason):
    with pytest.raises(InputError, match=reason):
        read_life_table(f"soa:{number}")


def test_a_sample_of_the_catalogue_loads():
    loaded = 0
    sample = [entry for entry in catalogue() if entry.kind == "mortality"][::25]
    for entry in sample:
        try:
            table = read_life_table(f"soa:{entry.id}")
        except InputError:
            continue
        loaded += bool(np.all(table.force[table.first_age :] >= 0))
    assert loaded > 0.9 * len(sample)
