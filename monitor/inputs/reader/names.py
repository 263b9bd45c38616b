"""Which header holds which of our columns, and the usual words for a sex."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

_IDS = (
    "member, id, member id, member no, member number, member ref, life id, person id, policy id, policy no, "
    "policy number, pol num, policy, reference, ref, mitgliedsnummer, matricule"
)
_AMOUNTS = (
    "pension, annual pension, annuity, annual amount, benefit, sum assured, sum insured, rente, montant"
)
SYNONYMS = {
    "member": _IDS,
    "id": _IDS,
    "sex": "gender, geschlecht, sexe, sexo, geslacht",
    "birth_date": "date of birth, dob, born, birth, birthday, geburtsdatum, "
    "date de naissance, date naissance",
    "entry_date": "date of entry, entry, start date, issue date, commencement date, date joined, "
    "eintritt, eintrittsdatum, date d'entree, date entree",
    "exit_date": "date of exit, exit, end date, termination date, term date, date of leaving, date left, "
    "austritt, austrittsdatum, date de sortie, date sortie",
    "death_date": "date of death, dod, todesdatum, sterbedatum, date de deces, date deces",
    "status": "exit status, exit reason, reason for exit, cause of exit, member status, statut",
    "entry_age": "age at entry, age in, eintrittsalter",
    "exit_age": "age at exit, age out, austrittsalter",
    "age": "x, age x, ages, attained age, age band, age group, alter, edad",
    "year": "calendar year, yr, jahr, annee",
    "deaths": "actual deaths, number of deaths, observed deaths, todesfalle, sterbefalle, deces",
    "exposure": "exposures, central exposure, exposed to risk, central exposed to risk, exposure to risk, "
    "etr, person years, life years, exposition",
    "amount": _AMOUNTS,
    "qx": "q, probability of death, death probability, sterbewahrscheinlichkeit",
    "mx": "central death rate, central rate",
    "lx": "survivors, uberlebende",
    "maturity": "term, tenor, laufzeit, maturite",
    "rate": "spot rate, spot, zero rate, yield, interest rate, zins, taux",
    "cost": "costs, claim cost, kosten, cout",
}
# Any of several identifiers will do, whereas two candidates for an amount or a date need a decision.
INTERCHANGEABLE = ("member", "id")
# "Deaths per 1,000" and "Pension %" are other things than deaths and pensions.
_COUNTS = ("deaths", "exposure", "amount", "cost")

SEXES = {
    "F": "f, female, females, woman, women, w, weiblich, frau, frauen, "
    "femme, femmes, feminin, mujer, v, vrouw",
    "M": "m, male, males, man, men, mannlich, maennlich, mann, manner, h, homme, hommes, masculin, hombre",
}

BOTH_SEXES = {"total", "both", "bothsexes", "all", "persons", "unisex", "insgesamt", "t"}

# Powers of ten that a header may declare.
RATE_UNITS = (
    (r"(per|pro|je|pour|x|×|\*)\s*100[ ,.]?000(?!\d)", -5),
    (r"(per|pro|je|pour|x|×|\*)\s*10[ ,.]?000(?!\d)", -4),
    (r"(in\s*)?(‰|per\s*mille|promille|per\s*thousand)|(per|pro|je|pour|x|×|\*)\s*1[ ,.]?000(?!\d)", -3),
    (r"^1[ ,.]?000\s*[*x×]?\s*(?=[qm])", -3),
    (r"(in\s*)?(%|\bper\s*cent(age)?\b|\bpct\b|\bprozent\b)|per\s*100(?![\d,.])", -2),
)
SIZE_UNITS = (
    (r"(in\s+)?\bthousands\b|(?<=[(£$€'])'?000s?\b|\b(teur|keur|tsd)\b|[£$€]k\b", 3),
    (r"(in\s+)?\bmillions\b|\bmio\b|[£$€]m\b", 6),
)
# Brackets that do not change what a column means. "Age (months)" is not among them.
_REMARK = re.compile(
    r"[(\[]\s*(in\s+)?([£$€]|eur|gbp|usd|chf|cad|aud|years?|yrs|jahren?|m/[fw]|f/m|[dmytj]+([-/.][dmytj]+){2})?"
    r"\s*(p\.?a\.?)?\s*[)\]]"
)


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """Text without case, accents, spacing or punctuation: "Date of Birth" is "dateofbirth"."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.casefold())))


def value_key(text: str) -> str:
    """As `key`, but keeping the signs that tell values such as "A+" and "A-", or 1 and -1, apart."""
    folded = re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", unicodedata.normalize("NFKD", text.casefold().strip()))
    return re.sub(r"[\s_\u0300-\u036f]|(?<=[^\W\d])(-(?=[^\W\d])|\.)", "", folded)


_SEX_OF = {word: sex for sex, words in SEXES.items() for word in words.split(", ")}


def sex_of(text: str) -> str | None:
    """ "M" or "F" for their usual names. Codes such as 1 and 2 differ between systems, so they give None."""
    return _SEX_OF.get(key(text))


def doubtful_sexes(values: Iterable[str], header: str) -> dict[str, str] | None:
    """One possible meaning of a column that leaves the sexes open: numbers, or a Spanish M for "mujer"."""
    found = sorted({value_key(value) for value in values})
    if 0 < len(found) <= 3 and all(map(str.isdigit, found)):
        return dict(zip("MF", "01" if "0" in found and "2" not in found else "12", strict=True))
    women = set(SEXES["F"].split(", ")) - {"v"}
    for man in "hv" if key(header) == "sexo" else "h":
        if {"m", man} <= set(found) and not women & set(found):
            return {"M": man.upper(), "F": "M"}
    return None


def unit_of(header: str, units: Sequence[tuple[str, int]]) -> int:
    """The power of ten by which a header says that its figures must be multiplied."""
    words = header.lower().replace("_", " ")
    return next((power for pattern, power in units if re.search(pattern, words)), 0)


@lru_cache(maxsize=4096)
def _bare(header: str) -> str:
    """The key of a header without its unit."""
    words = header[:200].lower().replace("_", " ")
    for pattern, _ in RATE_UNITS + SIZE_UNITS:
        words = re.sub(pattern, "", words)
    return key(_REMARK.sub("", words))


@dataclass(frozen=True)
class Names:
    """The columns that a caller wants, the user's mapping of them, and the caller's own synonyms."""

    wanted: Sequence[str] = ()
    mapping: Mapping[str, str] = field(default_factory=dict)
    synonyms: Mapping[str, Iterable[str]] = field(default_factory=dict)

    def find(self, name: str, headers: Sequence[str]) -> list[int]:
        """The positions of the headers that fit `name` best. More than one means that they tie."""
        if name in self.mapping:
            return _spelt_like(self.mapping[name].strip(), headers)
        found = self._unmapped(name, headers)
        return [i for i in found if not (name in _COUNTS and unit_of(headers[i], RATE_UNITS))]

    def positions(self, headers: Sequence[str]) -> list[int]:
        """Those of all the columns that are wanted or mapped."""
        return sorted({i for name in (*self.wanted, *self.mapping) for i in self.find(name, headers)})

    def _unmapped(self, name: str, headers: Sequence[str]) -> list[int]:
        if found := _spelt_like(name, headers):
            return found
        words = [key(word) for word in self._other_words(name) if key(word) not in self._taken]
        found = [
            i for word in dict.fromkeys(words) for i, header in enumerate(headers) if _bare(header) == word
        ]
        return found[:1] if name in INTERCHANGEABLE else found

    def count(self, cells: Sequence[str]) -> int:
        """How many of the wanted columns a row would supply if it were the header."""
        forms = {
            *map(key, cells),
            *(_bare(cell) for cell in cells if not cell[-1:].isdigit() or "00" in cell),
        }
        return len({name for form in forms for name in self._meanings.get(form, ())})

    @cached_property
    def _taken(self) -> set[str]:
        return {key(self.mapping.get(name, name)) for name in (*self.wanted, *self.mapping)}

    @cached_property
    def _meanings(self) -> dict[str, list[str]]:
        meanings: dict[str, list[str]] = {}
        for name in {*self.wanted, *self.mapping}:
            for word in filter(None, map(key, [self.mapping.get(name, name), *self._other_words(name)])):
                meanings.setdefault(word, []).append(name)
        return meanings

    def _other_words(self, name: str) -> list[str]:
        return [*self.synonyms.get(name, ()), *filter(None, SYNONYMS.get(name, "").split(", "))]


def _spelt_like(name: str, headers: Sequence[str]) -> list[int]:
    """The closest spelling wins, because a life table has both l(x) and L(x)."""

    def letters(text: str) -> str:
        return "".join(filter(str.isalnum, text))

    for theirs, ours in ((str, name), (letters, letters(name)), (key, key(name)), (_bare, key(name))):
        if ours and (found := [i for i, header in enumerate(headers) if theirs(header) == ours]):
            return found
    return []
