"""Tables of numbers in text files: which cells are the image, and which are labels."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from acquire_deconv._errors import InputError
from acquire_deconv.io._conventions import UNNAMED, Series, choose_series, mean_step, micrometres
from acquire_deconv.io._found import Found
from acquire_deconv.io._table_text import Row, Table, split_table

LARGEST_TABLE = 64_000_000

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(r"[+-]?[.,]?\d")
_FAILED_CELL = re.compile(r"#[A-Z/0]+[!?]|#?N/?A", re.IGNORECASE)
_GROUPED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_HAS_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ '’.,]\d{3})+([.,]\d+)?")
_PLAIN_NUMBERS = "save the table with decimal points in all its numbers and no thousands separators"
# Positions count as evenly spaced within this share of a step, which allows for their rounding.
_UNEVENNESS = 0.1


def open_table(path: Path, series: Series) -> Found:
    choose_series({0: ""}, series)
    if path.stat().st_size > LARGEST_TABLE:
        raise InputError("a text table may be 64 MB at most; save it as TIFF, FITS or NumPy")
    table = split_table(path.read_bytes())
    rows, notes = _without_empty_columns(table)
    start = _count_headings(rows)
    heading, body = rows[start - 1].cells if start else [], rows[start:]
    if start:
        notes.append(f"line {rows[start - 1].line} and any above are taken as headings")
    elif len(body) > 1 and len(body[0].cells) < 3 and _counts_up(body[0].cells, firsts=(0,)):
        notes.append(f"line {body[0].line} is taken as values, though it could number the columns")
    if _has_row_labels(heading, body):
        heading, body = [], [Row(row.line, row.cells[1:]) for row in body]
        notes.append("the first column is taken as row labels")
    if gaps := [line for line in table.empty if body[0].line < line < body[-1].line]:
        raise InputError(f"line {gaps[0]} has only empty cells; delete it, or fill it with nan")
    _check_cells(body)
    notes += _check_separators(body, table.delimiter)
    values = np.array([[float(cell.replace(",", ".")) for cell in row.cells] for row in body])
    found = _planes(values, body)
    if found.letters == "YX":
        found = _profile(values, heading) or found
    if found.data.shape[1:] == (2,) and _names_quantities(heading):
        raise InputError("it has two named columns, but the first is not evenly spaced positions")
    if found.data.shape[-1] == 2 and len(heading) != 2:
        _check_two_columns(body, table)
    found.notes = (*notes, *found.notes)
    return found


def _without_empty_columns(table: Table) -> tuple[list[Row], list[str]]:
    rows = table.rows
    if not any(_NUMBER.fullmatch(cell) for row in rows for cell in row.cells):
        if grouped := [row for row in rows if _HAS_THOUSANDS.fullmatch(row.cells[0])]:
            _check_cells(grouped)
        raise InputError("it holds no numbers")
    while not any(row.cells[0] for row in rows if any(map(_NUMBER.fullmatch, row.cells))):
        rows = [Row(row.line, row.cells[1:]) for row in rows if row.cells[1:]]
    ends_empty = table.delimiter != " " and table.lines[rows[-1].line].endswith(table.delimiter)
    is_cut = rows is not table.rows or ends_empty
    return rows, ["the empty columns at its edge are left out"] if is_cut else []


def _count_headings(rows: list[Row]) -> int:
    """How many rows are titles or column labels."""
    start = 0
    while start < len(rows) - 1 and _is_heading(rows[start].cells, len(rows[-1].cells)):
        start += 1
    is_labelled = start > 0 and len(rows[start - 1].cells) == len(rows[-1].cells)
    return start + (not is_labelled and _begins_with_column_numbers(rows[start:]))


def _is_heading(cells: list[str], width: int) -> bool:
    numbers = [bool(_NUMBER.fullmatch(cell) or _FAILED_CELL.fullmatch(cell)) for cell in cells]
    if len(cells) != width:
        return not numbers[0] and not _STARTS_AS_NUMBER.match(cells[0])
    if not numbers[0] and (width > 2 or not cells[0]) and _counts_up(cells[1:]):
        return True
    return not any(numbers) and not all(map(_STARTS_AS_NUMBER.match, cells))


def _begins_with_column_numbers(rows: list[Row]) -> bool:
    """pandas numbers its columns from 0. But the first row of a ramp, or 1, 2, 3, is values."""
    first, *others = (row.cells for row in rows)
    if not (others and _counts_up(first, firsts=(0, 1) if len(first) > 2 else (0,))):
        return False
    whole = [cell.lstrip("-").isdecimal() for cells in others for cell in cells[len(first) > 2 :]]
    if len(first) <= 2:
        return not any(whole)
    if not all(whole):
        return True
    steps = {int(b) - int(a) for a, b in pairwise(others[0]) if a.isdecimal() and b.isdecimal()}
    return len(steps) > 1 and (first[0] == "0" or len(first) > 4)


def _has_row_labels(heading: list[str], body: list[Row]) -> bool:
    column, width = [row.cells[0] for row in body], len(body[-1].cells)
    is_worded = not any(_STARTS_AS_NUMBER.match(cell) or _NUMBER.fullmatch(cell) for cell in column)
    # Beside a single column, numbers that count up are the positions of a profile.
    is_numbered = bool(heading) and len(body) > 2 and width > 2 and _counts_up(column)
    return width > 1 and (heading[:1] == [""] or is_worded or is_numbered)


def _counts_up(cells: list[str], firsts: tuple[int, ...] = (0, 1)) -> bool:
    """Whether the cells are 0, 1, 2 ... or 1, 2, 3 ..., as programs number rows and columns."""
    return any(cells == [str(first + n) for n in range(len(cells))] for first in firsts)


def _names_quantities(heading: list[str]) -> bool:
    """Unlike X0, X1, X2, which name the columns of an image."""
    return len({re.sub(r"\d", "", name) for name in heading[:2]}) == 2


def _profile(values: NDArray[np.float64], heading: list[str]) -> Found | None:
    """The signals beside a column of evenly spaced positions, as ImageJ's Plot Profile saves."""
    count, width = values.shape
    if count < 3 or width < 2 or not (_names_quantities(heading) or (width == 2 and count > 3)):
        return None
    positions, step = values[:, 0], mean_step(list(values[:, 0]))
    if not step or not ((np.diff(positions) > 0).all() or (np.diff(positions) < 0).all()):
        return None
    even = np.linspace(positions[0], positions[-1], count)
    if np.abs(positions - even).max() > _UNEVENNESS * step:
        if width == 2:
            raise InputError("its first column looks like positions, but is not evenly spaced")
        return None
    found = Found(values[:, 1], "X") if width == 2 else Found(values[:, 1:].T, "CX")
    unit = re.search(r"[(\[] ?(\w+) ?[)\]]", heading[0]) if heading else None
    found.steps = {"X": micrometres(step, unit and unit[1])}
    found.channel_names = tuple(heading[1:]) if width > 2 else ()
    found.notes = ("the first column is taken as positions, and each other one as a profile",)
    return found


def _planes(values: NDArray[np.float64], body: list[Row]) -> Found:
    """Blocks of equal size between comments or blank lines are planes, as NumPy's users save."""
    gaps = [later.line - earlier.line for earlier, later in pairwise(body)]
    closest = min(gaps, default=1)  # Some programs follow every row with a blank line.
    starts = [row for row, gap in enumerate(gaps, start=1) if gap > closest]
    if not starts:
        return Found(values, "YX")
    heights = {end - start for start, end in pairwise([0, *starts, len(body)])}
    if len(heights) == 1:
        return Found(values.reshape(len(starts) + 1, -1, values.shape[1]), f"{UNNAMED}YX")
    note = f"the rows are taken as one plane, across the break before line {body[starts[0]].line}"
    return Found(values, "YX", notes=(note,))


def _check_cells(body: list[Row]) -> None:
    width = len(body[0].cells)
    for row in body:
        for column, cell in enumerate(row.cells, start=1):
            if not _NUMBER.fullmatch(cell):
                grouped = f"has a thousands separator; {_PLAIN_NUMBERS}"
                fault = grouped if _HAS_THOUSANDS.fullmatch(cell) else "is not a number"
                raise InputError(f"line {row.line}, value {column}: {cell[:40]!r} {fault}")
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} values, but line {body[0].line} has {width}"
            )


def _check_two_columns(body: list[Row], table: Table) -> None:
    """Refuse what may be one column with decimal commas, or with commas between thousands."""
    if all(re.fullmatch(r"[+-]?\d+,\d+", table.lines[row.line].strip()) for row in body):
        raise InputError(
            f"line {body[0].line} could be two values or one with a decimal comma; "
            "save the table with decimal points, or give its two columns headings"
        )


def _check_separators(body: list[Row], delimiter: str) -> list[str]:
    """Refuse a comma or a point that could mark thousands as well as decimals."""
    cells = [(row.line, cell) for row in body for cell in row.cells]
    commas, points = ([each for each in cells if mark in each[1]] for mark in ",.")
    marked = commas or points
    grouped = all(_GROUPED_THOUSANDS.fullmatch(cell) for _, cell in marked)
    # Points beside nothing but zeros and ones are decimals. Semicolons go with decimal commas.
    among_counts = any(cell.isdecimal() and float(cell) > 1 for _, cell in cells)
    doubtful = grouped and (among_counts or (delimiter == ";" and len(points) == len(cells)))
    if (commas and (points or grouped)) or (points and doubtful):
        line, cell = marked[0]
        raise InputError(
            f"line {line}: the {'comma' if commas else 'point'} in {cell!r} could mark decimals "
            f"or thousands; {_PLAIN_NUMBERS}"
        )
    if grouped and len(points) == len(cells) and delimiter != ",":
        return [f"the point in numbers such as {points[0][1]} is taken to mark decimals"]
    return []
