"""Publishers' layouts, on made-up figures and then on the published files."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from models.errors import InputError
from monitor.context import Context
from monitor.inputs.basis import BasisSettings, read_basis, read_life_table
from tests.support import shared

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
Q = [0.1, 0.2, 0.5]


@pytest.fixture
def write(tmp_path):
    def write(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding)
        return tmp_path / name

    return write


def rates(basis):
    return {group: basis.table_for(group).q.round(9).tolist() for group in basis.grouping.labels}


def reading(table):
    context = Context()
    BasisSettings(table=table).read(context)
    return context.readings[0]


@pytest.mark.parametrize(
    "text",
    [
        "age,q\n60,0.1\n61,0.2\n62,0.5",
        "60,0.1\n61,0.2\n62,0.5",
        "age,q\n62,0.5\n61,0.2\n60,0.1",
        "q_x,Age (years)\n0.1,60\n0.2,61\n0.5,62",
        ",age,qx\n0,60,0.1\n1,61,0.2\n2,62,0.5",
        "country,age,S9PA\nUK,60,0.1\nUK,61,0.2\nUK,62,0.5",
        "Our table, 2024\n\nAge,qx\n60,0.1\n\n61,0.2\n62,0.5\nTotal,0.8\nSource: made up",
        "Alter;qx\n60 Jahre;0,1\n61 Jahre;0,2\n62 Jahre;0,5",
        "age,q per 1000\n60,100\n61,200\n62,500",
        "age,1000qx\n60,100\n61,200\n62,500",
        "Deaths per thousand\nage,q\n60,100\n61,200\n62,500",
        "Survivors per 100000 births\nage,q\n60,0.1\n61,0.2\n62,0.5",
        "age,q (%)\n60,10\n61,20\n62,50",
        "age,q (%)\n60,10%\n61,20%\n62,50%",
        "age,px\n60,0.9\n61,0.8\n62,0.5",
        "age,lx,Lx\n60,1000,950\n61,900,810\n62,720,540\n63,360,180",
        "age,value\n60,1000\n61,900\n62,720\n63,360",
        "age,value\n60,1\n61,0.9\n62,0.72\n63,0.36",
        "age,m(x)\n60,0.1053605157\n61,0.2231435513\n62,0.6931471806",
        "age,m\n60,0.1053605157\n61,0.2231435513\n62,0.6931471806",
        "age,q\n60,0.1\n61,0.2\n62,0.5\n63,0",
        "age,q\n59,\n60,0.1\n61,0.2\n62,0.5\n63,",
        "age,q\n60,0.1\n61,0.2\n62,0.5\n63+,1",
    ],
)
def test_one_table_in_many_forms(write, text):
    table = read_life_table(write(text))
    assert (table.first_age, table.q.round(9).tolist()) == (60, Q)


@pytest.mark.parametrize(
    "text",
    [
        "age,M,F\n60,0.2,0.1\n61,0.4,0.3",
        "age,Women,Men,Total\n60,0.1,0.2,0.15\n61,0.3,0.4,0.35",
        "age,qx_m,lx_m,qx_f,lx_f\n60,0.2,10,0.1,10\n61,0.4,8,0.3,9",
        "age,Male q(x),Female q(x),Female m(x)\n60,0.2,0.1,0.11\n61,0.4,0.3,0.35",
        "Gender,age,q\nmale,60,0.2\nMALE,61,0.4\nf,60,0.1\nf,61,0.3\nTotal,60,0.15\nTotal,61,0.35",
        "age,q,sex\n60,0.2,M\n60,0.1,F\n61,0.4,M\n61,0.3,F",
        "Tabelle: 1\nSterbetafel;;;;\n;männlich;;;;weiblich;;;\n"
        ";Sterbewahrscheinlichkeit [q(x)];;Überlebende [l(x)];;"
        "Sterbewahrscheinlichkeit [q(x)];;Überlebende [l(x)];\n"
        ";Ziffer;Ziffer;Anzahl;Anzahl;Ziffer;Ziffer;Anzahl;Anzahl\n2022/24;;;;;;;;\n"
        "60 Jahre;0,2;e;100;e;0,1;e;100;e\n61 Jahre;0,4;e;80;e;0,3;e;90;e\n______\nStand: 09.12.2025",
    ],
)  # fmt: skip
def test_a_file_with_both_sexes_gives_a_basis_by_sex(write, text):
    path = write(text)
    assert rates(read_basis(path)) == {"M": [0.2, 0.4], "F": [0.1, 0.3]}
    assert rates(read_basis({"men": path, "women": path})) == {"M": [0.2, 0.4], "F": [0.1, 0.3]}
    assert read_life_table(path, sex="female").q.tolist() == [0.1, 0.3]


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the tables"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_of_periods_gives_the_newest_and_says_so(tmp_path):
    def sheet(q):
        head = [["Life tables", None, None, None, "Back"], [], ["Age", "Males", None, None, "Females"]]
        return [*head, ["x", "mx", "qx", None, "mx", "qx"], [0, 0.9, q, None, 0.9, q / 2]]

    path = workbook(tmp_path / "a.xlsx", {"2016-2018": sheet(0.4), "2017-2019": sheet(0.2)})
    assert rates(read_basis(path)) == {"M": [0.2], "F": [0.1]}
    assert {"the newest of 2 periods", "sheet '2017-2019'"} <= set(reading(path).how)
    assert rates(read_basis({"file": path, "sheet": "2016-2018"})) == {"M": [0.4], "F": [0.2]}


def test_sheets_are_sexes_or_must_be_chosen(tmp_path):
    one, other = [["age", "q"], [60, 0.2]], [["age", "q"], [60, 0.1]]
    assert rates(read_basis(workbook(tmp_path / "a.xlsx", {"Males": one, "Females": other}))) == {
        "M": [0.2],
        "F": [0.1],
    }
    with pytest.raises(InputError, match="'Old', 'New' with `sheet`"):
        read_basis(workbook(tmp_path / "b.xlsx", {"Old": one, "New": other}))


def test_period_tables_give_the_latest_year_or_the_one_chosen(write):
    path = write("Functions at 2.3 percent interest\nMales\n,,,o\nYear,x,q(x),l(x),L(x),a(x)\n"
                 "2016,0,0.4,10,8,3\n2016,1,0.5,6,4,2\n2017,0,0.2,10,9,3\n2017,1,0.25,8,7,2")  # fmt: skip
    assert read_life_table(path).q.tolist() == [0.2, 0.25]
    assert "the latest is used" in reading(path).warnings[0]
    assert read_life_table(path, year=2016).q.tolist() == [0.4, 0.5]
    with pytest.raises(InputError, match="2016 to 2017, and not 1990"):
        read_life_table(path, year=1990)


def test_cohort_tables_need_a_year_and_keep_their_open_group(write):
    path = write(
        "Nowhere, Life tables (cohort 1x1), Males\tLast modified: 1 Jan 2021\n\n  Year  Age  mx  qx  ax  lx\n"
        "  1900  0  0.3  0.2  0.3  10\n  1900  1  2.0  1.0  0.5  8\n  1900  2+  .  .  .  0\n"
        "  1901  0  0.3  0.2  0.3  10\n  1901  1  0.3  0.3  0.5  8\n  1901  2+  0.5  1.0  2.0  5\n",
        "cohort.txt",
    )
    with pytest.raises(InputError, match="birth years 1900 to 1901"):
        read_life_table(path)
    assert read_life_table(path, year=1900).life_expectancy(0, "uniform") == pytest.approx(0.06 + 0.8 * 1.5)
    assert read_life_table(path, year=1901).life_expectancy(2) == pytest.approx(2)


@pytest.mark.parametrize(
    "text",
    [
        "age,2199,2200\n60,0.2,0.1\n61,0.4,0.3",
        "age,year,q\n60,2199,0.2\n61,2199,0.4\n60,2200,0.1\n61,2200,0.3",
    ],
)
def test_a_projected_table_follows_the_calendar_only_if_asked(write, text):
    with pytest.raises(InputError, match='year = "all"'):
        read_basis(write(text))
    basis = read_basis({"file": write(text), "year": "all"})
    np.testing.assert_allclose(
        basis.rates([60, 61], [2199, 2200, 2201])[0, 0], [[0.2, 0.1, 0.1], [0.4, 0.3, 0.3]]
    )


def test_bands_are_read_as_the_file_or_the_user_says(write):
    path = write("age,q\n60-64,0.1\n65-69,0.2")
    with pytest.raises(InputError, match='bands = "yearly"'):
        read_life_table(path)
    assert read_life_table(path, bands="yearly").q.tolist() == [0.1] * 5 + [0.2] * 5
    assert read_life_table(path, bands="whole").survival(60, [5, 10]) == pytest.approx([0.9, 0.72])
    for text in ("age,nqx\n0,0.1\n1,0.2\n5,0.5\n10,1", "age,lx\n0,100\n1,90\n5,72\n10,36"):
        assert read_life_table(write(text)).survival(0, [1, 5, 10]) == pytest.approx([0.9, 0.72, 0.36])
    central = read_life_table(write("age,mx\n95-99,0.6045155\n100+,0.5"))
    assert [1 - central.survival(95, 5), central.life_expectancy(100)] == pytest.approx(
        [0.951324, 2], abs=1e-6
    )


def test_a_select_table_in_the_layout_of_textbooks(write):
    table = read_life_table(write("x,q[x],q[x]+1,qx+2,x+2\n60,0.1,0.2,0.5,62\n61,0.15,0.3,1,63"))
    assert table.selected_at(60).q == pytest.approx([0.1, 0.2, 0.5, 1])
    assert table.selected_at(61).q == pytest.approx([0.15, 0.3, 1])


def test_ultimate_rates_at_the_wrong_ages_are_flagged(write):
    assert "far below" in reading(write("x,q[x],qx\n60,0.01,0.05\n61,0.011,0.06")).warnings[-1]


def test_a_group_guarded_against_formulas_reads_back(write):
    assert rates(read_basis(write("band,age,q\n'=1,60,0.1\n'=1,61,0.2\nb,60,0.3"))) == {
        "=1": [0.1, 0.2],
        "b": [0.3],
    }


def test_the_export_of_the_soa_site(write):
    axes = '"Row, Column (if applicable)->AxisName:"'
    text = (
        "Table Name:,Made up – select\nContent Type:,Insured Lives Mortality\n\n"
        f"Table # ,1\nScaling Factor:,0\n{axes},Age,Duration\n\nRow\\Column,1,2\n60,0.1,0.2\n\n"
        f"Table # ,2\nScaling Factor:,0\n{axes},Age,\n\nRow\\Column,1,\n60,0.3,\n61,0.4,\n62,0.5,\n63,1,\n"
    )
    table = read_life_table(write(text, encoding="cp1252"))
    assert (table.name, table.q.tolist(), table.select.tolist()) == (
        "Made up – select",
        [0.3, 0.4, 0.5, 1],
        [[0.1, 0.2]],
    )


XML = '<XTbML><Table><Values><Axis><Y t="60">{}</Y><Y t="61">1</Y></Axis></Values></Table></XTbML>'


def test_xml_is_read_with_entities_off(write):
    assert read_life_table(write(XML.format(0.5), "a.xml", "utf-16")).q.tolist() == [0.5, 1]
    own = write("0.5", "rate.txt").as_uri()
    for entity in ('"0.5"', f'SYSTEM "{own}"'):
        with pytest.raises(InputError, match="entities"):
            read_life_table(write(f"<!DOCTYPE XTbML [<!ENTITY q {entity}>]>{XML.format('&q;')}", "a.xml"))


@pytest.mark.parametrize(
    ("text", "message"),
    [(XML[:40], "not well-formed"), (XML.format("high"), "'high' at t = '60'"), ("<html/>", "no rates")],
)
def test_bad_xml_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_life_table(write(text, "a.xml"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column of ages"),
        ("age,q", "no column of ages"),
        ("age,q\n60,0.1\n61,\n62,0.3", "row 3, age 61: a blank"),
        ("age,q\n60,0.1\n61,high", "row 3"),
        ("age,q\n60,0.1\n6l,0.2\n62,0.3", "row 3: '6l' is not an age"),
        ("age,q\n6O,0.1\n61,0.2\n62,0.3", "row 2: '6O' is not an age"),
        ("age,q\n60,0.1\n60,0.2", "row 3: age 60 appears again"),
        ("age,q\n60,0.1\n61,0.1\n63,0.2\n64,0.3", "the next age is 63, not 62"),
        ("age,lx\n60,9\n61,8\n63,7", "the next age is 63, not 62"),
        ("age,q\n60,0.1\n60.5,0.2", "whole age"),
        ("age,M,age,F\n60,0.1,61,0.1", "two columns of ages"),
        ("age,q\n60,about 0.1\n61,0.2", "row 2"),
        ("age,q\n0,4.2\n1,0.3\n2,0.2", "per = 1000"),
        ("age,q\n,0.1\n61,0.2", "row 2"),
        ("age,male,female\n60,0.1,", "F has no rates"),
        ("age,q\n60,-0.1", "negative"),
        ("age,q\n60,8.1\n61,9.2", "per = 1000"),
        ("age,lx\n60,90\n61,95", "row 3, age 61: 95 survivors"),
        ("age,light,heavy\n60,0.1,0.2", "'light', 'heavy'"),
        ("age,deaths,exposure\n60,1,20", "no column of mortality rates"),
        ("age,improvement\n60,0.01", "no column of mortality rates"),
        ("sex,age,q\n1,60,0.1\n2,60,0.2", "row 2: '1' is not a sex"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(write, text, message):
    with pytest.raises(InputError, match=message):
        read_basis(write(text))


def test_blank_rates_at_either_end_are_flagged(write):
    for text in ("age,q\n60,\n61,0.2", "age,q\n61,0.2\n62,"):
        assert "only at ages 61 to 61" in reading(write(text)).warnings[0]


def test_columns_and_units_can_be_named(write):
    path = write("years old,light,heavy\n60,5,8")
    assert read_life_table(path, columns={"age": "years old", "q": "heavy"}, per=1000).q.tolist() == [0.008]
    with pytest.raises(InputError, match="no column 'medium'"):
        read_life_table(path, columns={"qx": "medium"})


def test_frames_and_parquet(tmp_path):
    frame = pd.DataFrame({"age": [60, 61, 62], "q": Q})
    frame.to_parquet(tmp_path / "a.parquet")
    for source in (frame, frame.set_index("age"), tmp_path / "a.parquet"):
        assert read_life_table(source).q.tolist() == Q


@pytest.mark.parametrize(
    ("file", "options", "published"),
    [
        ("ons_nationallifetables3yearuk.xlsx", {}, {"M": [79.37, 18.76], "F": [83.06, 21.12]}),
        ("destatis_12621-0001_2022-2024.csv", {}, {"M": [78.47, 17.71], "F": [83.19, 20.91]}),
        ("ssa_PerLifeTables_M_Hist_TR2020.csv", {}, {"all": [75.97, 17.89]}),
        ("hmd_SWE_mltcoh_1x1.txt", {"year": 1911}, {"all": [62.67, 14.85]}),
    ],
)
def test_published_life_expectancies(file, options, published):
    basis = read_basis({"file": shared(f"data/{file}"), **options})
    for group, expected in published.items():
        assert basis.table_for(group).life_expectancy([0, 65], "uniform") == pytest.approx(
            expected, abs=0.005
        )


@pytest.mark.parametrize("number", [17, 1152])
def test_the_soa_formats_agree(number):
    expected = read_life_table(f"soa:{number}")
    for suffix in ("csv", "xml"):
        table = read_life_table(shared(f"data/soa_t{number}.{suffix}"))
        np.testing.assert_array_equal(table.force, expected.force)
        np.testing.assert_array_equal(table.selection(25), expected.selection(25))
