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
    """Find a title and remarks, which stand apart or above the names and have few numbers."""
    used = [i for i, line in enumerate(lines) if line.strip()]
    gaps = np.flatnonzero(np.diff(used) > 1) + 1

    def numbers(at: int) -> int:
        return sum(is_number(word) or word in USUAL_GAPS for word in lines[used[at]].split())

    is_titled = len(gaps) and gaps[0] <= _TITLE_LINES and not numbers(gaps[0])
    prose = used[: gaps[0]] if is_titled and numbers(len(used) // 2) else []
    if not prose and len(used) > 3 and not (numbers(0) or numbers(1)) and numbers(2) and numbers(3):
        prose = used[: not re.search(r"[(\[%/]", lines[used[1]])]  # Units may follow the names.
    if len(gaps) and 2 * gaps[-1] > len(used):
        usual = numbers(gaps[-1] - 1)
        prose += [used[at] for at in range(gaps[-1], len(used)) if 2 * numbers(at) < usual]
    return prose


def separate_cells(text: str, rows: list[list[str]]) -> bool:
    """Tell whether text that spaces cut into these rows is a table, and no single column."""
    width = Counter(len(cells) for cells in rows if len(cells) > 1).most_common(1)[0][0]
    lines = text.split("\n")
    body = [i for i, cells in enumerate(rows) if len(cells) == width][1:]
    if not body or len(rows) > len(lines):
        return False
    at = next(i for i, cells in enumerate(rows) if len(cells) >= max(width - 1, 1))
    names = re.sub(r'"[^"]*"', "", lines[at])
    columns = list(zip(*(rows[i] for i in body), strict=True))
    if all(is_number(line := lines[i].strip()) or amount(line) for i in body):
        # '34 175' is an age and a height, unless its digits or its name say that it is one number.
        is_one = any(amount(lines[i].strip()) or re.search(r" 0\d", lines[i]) for i in body)
        is_one |= all(len(cell) == 1 for cell in columns[0]) or bool(re.search("[(/]", names))
        return len(rows[at]) == width and not is_one
    # A word that every line has, as in 'Plot 1' or '18 to 25', is part of a label.
    has_word = any(len(set(cells)) == 1 and not is_number(cells[0]) for cells in columns)
    if has_word and width < 4 and len(body) > 1 and "  " not in text and '"' not in text:
        return False
    numeric = any(2 * sum(map(is_number, cells)) > len(body) for cells in columns)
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
            spans = _with_labels_whole(spans, [lines[i] for i in used[start + 1 :]])
            rows = {i: [lines[i][a:b].strip() for a, b in spans] for i in used[start:]}
            names, *body = rows.values()
            if names[0] or len({cells[0] for cells in body}) == len(body):
                break
        if any(map(is_number, names)):
            return {}
        merged = any(
            _is_several(cells[j], name)
            for cells in body
            for j, name in enumerate(names)
            if " " in cells[j]
        )
        widths = {len(lines[i].split()) for i in used[start:]}
        if len(widths) == 1 and not all(map(any, zip(*body, strict=True))):
            return {}  # Only the header is spread out.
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


def _with_labels_whole(spans: list[tuple[int, int]], body: list[str]) -> list[tuple[int, int]]:
    """Join a word that every line has to the piece one space after it, as in 'Plot 1'."""
    whole = spans[:1]
    for start, end in spans[1:]:
        left, right = whole[-1]
        word = body[0][left:right]
        if start == right + 1 and word.isalpha() and all(line[left:right] == word for line in body):
            whole[-1] = left, end
        else:
            whole.append((start, end))
    return whole


def _is_several(cell: str, name: str) -> bool:
    if is_number(cell) and name and " " not in name:
        return False
    return "  " in cell or all(is_number(word) or word in USUAL_GAPS for word in cell.split())
