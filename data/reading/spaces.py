"""Tables whose cells are set apart by spaces: aligned in columns, or as R's write.table has it."""

import re
from collections import Counter

import numpy as np

from missbma.data.reading.numbers import is_number
from missbma.data.reading.request import USUAL_GAPS
from missbma.data.spelling import amount

_CELL = re.compile(r'"(?:\\"(?!\s|$)|\\"(?=[^"]*"(?:\s|$))|[^"]|"")*"(?!\S)|\S+')
_RULE = re.compile(r"(?m)^[ \t]*[-=]{3,}[-=+ \t]*$")
_TITLE_LINES = 4
_WIDEST = 100_000_000


def with_tabs(text: str) -> str:
    """Put a tab between the cells of each line."""
    lines = _RULE.sub("", text).split("\n")
    prose = {i: [" ".join(lines[i].split())] for i in _prose(lines)}
    table = ["" if i in prose else line for i, line in enumerate(lines)]
    is_aligned = "  " in text and '"' not in text and "\t" not in text
    aligned = (_aligned(table) if is_aligned else {}) | prose
    for i, line in enumerate(lines):
        cells = aligned.get(i) or (_CELL.findall(line) if '"' in line else line.split())
        lines[i] = "\t".join(cells).replace('\\"', '""')
    return "\n".join(lines)


def _prose(lines: list[str]) -> list[int]:
    """Find a title and remarks that an empty line sets apart, and that have few of the numbers."""
    used = [i for i, line in enumerate(lines) if line.strip()]
    gaps = np.flatnonzero(np.diff(used) > 1) + 1

    def numbers(at: int) -> int:
        return sum(map(is_number, lines[used[at]].split()))

    is_titled = len(gaps) and gaps[0] <= _TITLE_LINES and not numbers(gaps[0])
    prose = used[: gaps[0]] if is_titled and numbers(len(used) // 2) else []
    if len(gaps) and 2 * gaps[-1] > len(used):
        usual = numbers(gaps[-1] - 1)
        prose += [used[at] for at in range(gaps[-1], len(used)) if 2 * numbers(at) < usual]
    return prose


def separate_cells(text: str, rows: list[list[str]], other_signs: list[str]) -> bool:
    """Tell whether text that spaces cut into these rows is a table, and no single column."""
    width = Counter(len(cells) for cells in rows if len(cells) > 1).most_common(1)[0][0]
    lines = text.split("\n")
    body = [i for i, cells in enumerate(rows) if len(cells) == width][1:]
    if not body or len(rows) > len(lines):
        return False
    at = next(i for i, cells in enumerate(rows) if len(cells) >= max(width - 1, 1))
    names = re.sub(r'"[^"]*"', "", lines[at])
    if any(sign in names for sign in other_signs if sign != "\t" or " " not in names):
        return False
    if "\t" in other_signs and not re.search(r"\t{2}| \t|\t | {2}", text):
        return False
    if all(is_number(line := lines[i].strip()) or amount(line) for i in body):
        spaced = len(rows[at]) == width and not any(amount(lines[i].strip()) for i in body)
        return spaced and any(len(rows[i][0]) != 1 for i in body) and not re.search("[(/]", names)
    columns = zip(*(rows[i] for i in body), strict=True)
    numeric = any(2 * sum(map(is_number, column)) > len(body) for column in columns)
    return not names.strip() or (len(rows[at]) > 1 and (numeric or "  " in text))


def _aligned(lines: list[str]) -> dict[int, list[str]]:
    """Cut the lines of the table at the positions that are blank in all of them, if that works."""
    used = [i for i, line in enumerate(lines) if line.strip()]
    width = max(map(len, lines))
    if not used or width * len(used) > _WIDEST:
        return {}
    inked = np.array([lines[i] for i in used], f"U{width}").view(np.uint32).reshape(-1, width) > 32
    for start in range(min(_TITLE_LINES + 1, len(used) - 2)):
        for has_row_names in (True, False):
            spans = _spans(inked[start], inked[start + 1 :].max(axis=0), has_row_names)
            rows = {i: [lines[i][a:b].strip() for a, b in spans] for i in used[start:]}
            names, *body = rows.values()
            if names[0] or len({cells[0] for cells in body}) == len(body):
                break
        if any(map(is_number, names)):
            return {}
        merged = any(_is_several(cell) for cells in body for cell in cells if " " in cell)
        if len(spans) > 1 and not merged:
            return rows
    return {}


def _spans(header: np.ndarray, body: np.ndarray, has_row_names: bool) -> list[tuple[int, int]]:
    """Find the columns. A piece that lacks a name or values joins a neighbour one space away."""
    edges = np.flatnonzero(np.diff(header | body, prepend=False, append=False)).reshape(-1, 2)
    spans: list[tuple[int, int]] = []
    for start, end in edges.tolist():
        left, right = spans[-1] if spans else (0, -2)
        whole = [header[a:b].any() and body[a:b].any() for a, b in ((left, right), (start, end))]
        is_row_names = len(spans) == 1 and not header[left:right].any() and header[start:end].any()
        if start == right + 1 and not all(whole) and not (is_row_names and has_row_names):
            spans[-1] = left, end
        else:
            spans.append((start, end))
    return spans


def _is_several(cell: str) -> bool:
    return "  " in cell or all(is_number(word) or word in USUAL_GAPS for word in cell.split())
