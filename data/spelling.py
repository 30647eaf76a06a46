"""What a piece of text stands for: a gap, a date, an amount, or a word in two spellings."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d_][\w/.]{1,14}[!?]|#(N/[ABDV]|NV)|#{4,}|Err:5\d\d")
_EXTENDED_GAP = re.compile(r"\.[a-zA-Z_]")

_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t(?:ember)?)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m|z|utc|[-+]\d\d:?\d\d)?"
_DATE = re.compile(
    r"(?:(?:[a-z]{3,9},? )?(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.]) ?\d\d?\2 ?(?:\d\d){1,2}"
    rf"|\d\d?\.?[- ]?[^\W\d_]{{3,9}}\.?[- ,]*\d{{4}}|\d\d?[- ]?{_MONTH}(?:[- ]?\d\d)?"
    rf"|{_MONTH}[- ]\d\d?(?:,? \d{{4}})?|{_MONTH}[- ]\d{{4}}|(?:19|20)\d\d[-/](?:0\d|1[0-2]))"
    rf"(?:[ T]{_CLOCK})?|{_CLOCK})",
    re.IGNORECASE,
)

_CURRENCY = (
    r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪฿₫₱₴₦]|%"
    r"|(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|SEK|NOK|DKK|kr|Rs)(?:\.|(?= )))"
)
_AMOUNT = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+\u2212]?)(?P<before>{_CURRENCY} ?)?"
    r"(?P<number>[-+\u2212]?[.,]?[0-9]+(?:[.,' \u2019][0-9]+)*(?:[eE][-+]?[0-9]+)?)"
    r"(?P<after> ?(?:[%‰°]|[A-Z]{0,2}[$€£¥₹₩₽₺₪฿₫₱₴₦]|[°%]?[^\W\d_]{1,12}[23²³]?\.?)"
    r"(?:(?:/| per )\w{1,8}){0,2})?(?(open)\))"
)
# Next to a whole number other letters make a code, such as 4th, 2B or 4WD.
_UNITS = re.compile(
    r"º[cf]|.*/.*|.*[23²³.]|[кмс]?[гмл]|лет|[円元歳岁원세]|ммоль|[kmµμunc]?[glm]|dl|lbs?|oz|ft|in|mi|mmhg|mmol|k?cal|k?wh?|k?hz|k?pa"
    r"|m?s|secs?|mins?|h|hrs?|yrs?|(?:year|month|week|day|hour)s?|bpm|ppm|mph|ha|[kmg]b|k"
    r"|usd|eur|gbp|chf|kr"
)
_SHORT_WORDS = frozenset({"no", "ja", "si", "sí", "sì", "ne", "da", "ok", "да"})
_WORD = re.compile(r"[^\W\d_]{4}|\b[^\W\d_]{3}\b")
_GENOTYPE = re.compile(r"(?:([a-z])(?:[/|]?\1)+ ?)+")


def gap_marks(labels: Sequence[str]) -> list[str]:
    """Pick from a column's labels a spreadsheet's errors, and Stata's or SAS's ``.a`` to ``.z``."""
    odd = [label for label in labels if label.startswith((".", "#", "Err:"))]
    extended = [label for label in odd if _EXTENDED_GAP.fullmatch(label)]
    # Beside .py and .txt, .c is a file's suffix.
    if any(re.match(r"\.[a-zA-Z]\w", label) for label in odd):
        extended = []
    return extended + [label for label in odd if _SPREADSHEET_ERROR.fullmatch(label)]


def are_dates(labels: Sequence[object]) -> bool:
    """Tell whether most labels are dates or times of day."""
    some = labels[:: 1 + len(labels) // 200]
    return 2 * sum(bool(_DATE.fullmatch(str(label).strip())) for label in some) > len(some)


class Amount(NamedTuple):
    """A `number` as it is written, and its `unit`, currency or percent sign."""

    number: str
    unit: str

    @property
    def kind(self) -> str:
        """The unit, singular or plural. Case matters where it could mean milli or mega."""
        unit = self.unit.rstrip(".")
        is_word = unit.isalpha() and (len(unit) > 3 or unit[0] not in "mM")
        return (
            unit.casefold().removesuffix("s" * (len(unit) > 2))
            if is_word and len(unit) > 1
            else unit
        )


def amount(text: str) -> Amount | None:
    """Read text such as ``61 kg``, ``12%`` or ``-$1,200``. Brackets are an accountant's minus."""
    match = _AMOUNT.fullmatch(text)
    if not match or not (match["before"] or match["after"]) or _DATE.fullmatch(text):
        return None
    before, after = match["before"] or "", match["after"] or ""
    if after[:1].isalpha() and match["number"].isdecimal() and not _UNITS.fullmatch(after.lower()):
        return None
    is_decade = after == "s" and match["number"].endswith("0") and match["number"].isdecimal()
    is_code = after in ("G", "M", "L", "S", "H") and match["number"].isdecimal()
    if is_decade or is_code or after.strip(" .").lower() in ("am", "pm"):
        return None
    if match["open"] and "%" in after:
        return None  # A share in brackets need not be negative.
    sign = "-" if match["open"] else match["sign"]
    return Amount(sign + match["number"], f"{before.strip()} {after.strip()}".strip())


class Spellings(NamedTuple):
    """Labels that differ only in case, spaces or a full stop: `words`, and short `codes`."""

    words: list[list[str]]
    codes: list[list[str]]


def spellings(labels: Sequence[str]) -> Spellings:
    """Group a column's labels. Genotypes such as AA, Aa and aa are in no group."""
    groups = defaultdict(list)
    for label in labels:
        key = unicodedata.normalize("NFKC", " ".join(label.split())).casefold()
        groups[key.removesuffix(".") if key[-2:-1].isalpha() else key].append(label)
    found, several = Spellings([], []), {key: g for key, g in groups.items() if len(g) > 1}
    are_alleles = any(_are_alleles(key, group) for key, group in several.items())
    for key, group in several.items():
        is_genotype = _GENOTYPE.fullmatch(key) or (are_alleles and key.isalpha())
        if not is_genotype and (key in _SHORT_WORDS or _WORD.search(key)):
            found.words.append(group)
        else:
            by_case = defaultdict(list)
            for label in group:
                by_case[" ".join(label.split())].append(label)
            found.words.extend(same for same in by_case.values() if len(same) > 1)
            found.codes.extend([list(by_case)] * (len(by_case) > 1 and not is_genotype))
    return found


def _are_alleles(key: str, group: list[str]) -> bool:
    """Tell whether capitals stand inside these spellings by design, as in the Rh type CcDEe."""
    odd = sum(not (label.islower() or label.isupper() or label.istitle()) for label in group)
    return key.isalpha() and odd > (len(key) > 3 and key[0] != key[1])
