"""From a text file's bytes to UTF-8, whatever it was saved in."""

import codecs
import re
import unicodedata
from itertools import pairwise

import numpy as np

from missbma.data.errors import DataError
from missbma.data.reading import arrow
from missbma.data.reading.numbers import tidy
from missbma.data.reading.request import Request

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WESTERN = (
    *("äöüßé", "àâæçéèêëîïôœùûüÿ", "áéíñóúüºª", "áàâãçéêíóôõúºª", "àçéèíïòóúü", "æøåé", "åäöé"),
    *("àèéìòù", "áæðéíóöúýþ", "äõöüšž"),
)
# Both lists start with their most common code page, which wins a tie.
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1254": ("âçğ\u0131öşü",),
    "cp1257": ("ąčęėįšūųž", "āčēģīķļņšūž", "äõöüšž"),
    "mac_roman": _WESTERN,
    "cp850": _WESTERN,
}
_OTHER_PAGES = ("cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gbk", "cp950", "cp874")
_MISSPELLED = re.compile(
    r"[^\W\d_][^\w\x00-\x7f\xa0\xb4\xb7\xb0\u2013\u2014\u2019]|[^\W\d_][³¹¼½¾][^\W\d_]"
    r"|[^\w\x00-\x7f\xa0°«¿¡€\u2013\u2014\u2018\u2019\u201c\u201d\u201e][a-z]"
    # Letters that are rare at these places in Western words, but common as misreadings.
    r"|[ìòùÈÝÐ][a-z]|õ[^e]|[a-z]þ|[a-z]ý[a-z]|(?<!\S)[^\W\x00-\x7fàéèåøóíµªº²³½](?!\S)"
)
_WORDS = 2000


def as_utf8(content: bytes, request: Request) -> bytes:
    """Re-encode a file, and spell alike what looks alike."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or request.encoding or _unmarked(content, request)
    if encoding == "utf-8" and (content.isascii() or _is_tidy(content)):
        return content
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if marked or request.encoding or encoding != "utf-8":
            raise DataError(
                f"line {line} is not valid {encoding.removesuffix('-sig')}. Give another "
                "encoding=, or save it again."
            ) from None
        text = _in_likeliest_page(content, line, request)
    return tidy(text).encode()


def _is_tidy(content: bytes) -> bool:
    """Tell from the characters beyond ASCII alone that UTF-8 can stay as it is."""
    if not arrow.is_utf8(content):
        return False
    blocks = np.array_split(np.frombuffer(content, np.uint8), 1 + len(content) // 2**18)
    text = b"".join(block[block > 127].tobytes() for block in blocks).decode()
    return tidy(text) == text and not any(map(unicodedata.combining, set(text)))


def _unmarked(content: bytes, request: Request) -> str:
    """Recognise UTF-16 by the zero half of each digit and delimiter."""
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= max(len(start) / 8, 4 * min(even, odd)):
        return "utf-8"
    request.notes.append("the text was taken to be UTF-16")
    return "utf-16-le" if odd > even else "utf-16-be"


def _in_likeliest_page(content: bytes, line: int, request: Request) -> str:
    """Decode a file that does not name its code page. Its first such `line` is given."""
    if b"\0" in content:
        raise DataError("it is not text. Save it as CSV or as a workbook.")
    words = _accented_words(content)
    if 2 * sum(_decodes(word, "utf-8") for word in words) > len(words):
        raise DataError(
            f"it is UTF-8 in some places, but not on line {line}. Correct that line, or give the "
            "encoding= of the whole file."
        )
    for page in _pages(words):
        if _decodes(content, page):
            request.notes.append(
                f"the code page was taken to be {page}, in which line {line} has "
                f"{words[0].decode(page, 'replace')[:30]!r}; if that is wrong, give encoding="
            )
            return content.decode(page)
    raise DataError("its code page is unknown. Give encoding=, or save it as UTF-8.")


def _accented_words(content: bytes) -> list[bytes]:
    """List the different words that are not ASCII, from where the first one stands."""
    first = re.search(rb"[\x80-\xff]", content)
    start = max(first.start() - 50, 0) if first else 0
    words = re.findall(rb"[@-{}~\x80-\xff]+", content[start : start + 2_000_000])
    return [word for word in dict.fromkeys(words) if not word.isascii()][:_WORDS]


def _pages(words: list[bytes]) -> list[str]:
    """Rank the code pages.

    A table has few words, too few for statistics to tell the Latin pages apart. Those are ranked by
    whether they spell the words in one alphabet.
    """
    text = b" ".join(words)
    latin = sorted(_ALPHABETS, key=lambda page: _misfits(text, page))
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", text)]
    if sum(runs) < 2 * len(runs) and not _misfits(text, latin[0]):
        return latin
    if 2 * sum(runs) < len(text) - len(words) + 1:
        return latin
    from charset_normalizer import from_bytes

    matches = from_bytes((text + b" ") * (1 + 200 // len(text)), cp_isolation=[*_OTHER_PAGES])
    rank = {m.encoding: (round(m.chaos, 1), -m.coherence) for m in matches}
    return sorted((p for p in _OTHER_PAGES if p in rank), key=rank.__getitem__) + latin


def _misfits(words: bytes, page: str) -> int:
    """Count the signs and capitals inside words, and the letters that one language would lack."""
    text, lacking = words.decode(page, "replace"), []
    for part in (text, *text.split(" ")):
        letters = {c for c in part.lower() if c.isalpha() and not c.isascii()} - {"µ"}
        lacking.append(min(len(letters.difference(alphabet)) for alphabet in _ALPHABETS[page]))
    pairs = pairwise(text)
    capitals = sum(a.isascii() and a.islower() and b > "\x7f" and b.isupper() for a, b in pairs)
    # A table may well have names from two languages.
    return (
        max(lacking[0] - 1, 0)
        + sum(lacking[1:])
        + 2 * (capitals + len(_MISSPELLED.findall(text)) + 2 * text.count("\ufffd"))
    )


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
