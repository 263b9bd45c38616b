"""What the headers of a life table's columns say, in the words that publishers use."""

import re
from dataclasses import dataclass
from functools import lru_cache

from monitor.inputs.reader.names import RATE_UNITS, unit_of
from monitor.inputs.table import key, sex_of

# The first pattern that fits a header names its column. Each is matched against the header's folded key.
MEANINGS = {
    "age": r"(exact|attained|vollendetes|issue|entry)?(age|alter|leeftijd|edad|eta)s?"
    r"(x|years|inyears|group|band|exact|attained|lastbirthday|nearestbirthday)?|x",
    "birth year": r"cohort|birthyear|yearofbirth|generation|geburtsjahr",
    "year": r"(calendar)?year|jahr|annee",
    "sex": r"sex|sexe|gender|geschlecht",
    "improvement": r"(annual|yearly|mortality)*improvements?(rates?)?|scale|mi",
    "qx": r"[n15]?qx?|(sterbewahrscheinlichkeit|probabilityof(death|dying)|deathprobability).*"
    r"|(mortality)?rates?|mortality",
    "lx": r"lx|survivors?(lx)?|(uberlebende|numbersurviving|numberoflives|survivants).*",
    "mx": r"[n15]?mx|mux?|μx?|force(ofmortality)?|hazard|central(death|mortality)?rates?(mx)?|deathrates?",
    "px": r"px?|(uberlebenswahrscheinlichkeit|survivalprobability|probabilityofsurvival).*",
    "ax": r"n?ax",
    "other": r"n?[dlte]x|lifeexpectancy.*|expectationoflife|deaths|exposures?|population|lower|upper|baseq",
}
PERSON_YEARS = re.compile(r"n?L\(?x\)?")
SELECT = re.compile(r"q\(?\[x\](?:\+(\d+))?\)?")
ULTIMATE = re.compile(r"q\(?x\+(\d+)\)?")
WORD = re.compile(r"[^\W\d_]+")


@dataclass(frozen=True)
class Header:
    """`duration` is set for the columns q[x], q[x]+1, ... of a select table, and `offset` for its qx+2."""

    text: str = ""
    meaning: str | None = None
    sex: str | None = None
    per: float | None = None
    year: int | None = None
    duration: int | None = None
    offset: int = 0


def unit_in(text: str) -> float | None:
    power = unit_of(text, RATE_UNITS)
    return 10.0**-power if power else None


def sex_in(text: str) -> str | None:
    """The one sex that a text names. A lone letter counts only in a short text, such as "qx_m"."""
    words = WORD.findall(text.replace("'s", ""))
    named = {sex_of(word) for word in words if len(word) > 2 or (len(words) <= 2 and word in "mfMF")} - {None}
    return named.pop() if len(named) == 1 else None


@lru_cache(maxsize=4096)
def understand(text: str) -> Header:
    plain = re.sub(r"(?<=[a-zA-Zμ])(\(x\)|_x\b|_x(?=_))", "x", text[:200]).replace("_", " ")
    if per := unit_in(plain):
        for words, _ in RATE_UNITS:
            plain = re.sub(words, " ", plain, flags=re.IGNORECASE)
    if sex := sex_in(plain):
        plain = WORD.sub(lambda word: "" if sex_in(word[0]) == sex else word[0], plain)
    compact = "".join(plain.split())
    if match := SELECT.fullmatch(compact.lower()):
        return Header(text, "select", sex, per, duration=int(match[1] or 0))
    if match := ULTIMATE.fullmatch(compact.lower()):
        return Header(text, "qx", sex, per, offset=int(match[1]))
    if match := re.fullmatch(r"(1[6-9]\d\d|2[0-2]\d\d)(\.0)?\+?", compact):
        return Header(text, None, sex, per, year=int(match[1]))
    if PERSON_YEARS.fullmatch(compact):
        return Header(text, "person-years", sex)
    meaning = next((name for name, words in MEANINGS.items() if re.fullmatch(words, key(plain))), None)
    return Header(text, meaning, sex, per)
