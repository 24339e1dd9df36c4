"""Tables of numbers in text files, as programs and spreadsheets save them."""

import codecs
import csv
import re
import unicodedata
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv.io._conventions import Series, choose_series
from acquire_deconv.io._found import Found

LARGEST_TABLE = 64_000_000

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(r"[+-]?[.,]?\d")
_GROUPED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_COMMENT = re.compile(r'\s*"?(#(?![A-Z/0]+[!?]|N/A)|%|//|```|sep=)')


class _Row(NamedTuple):
    line: int
    cells: list[str]


def open_table(path: Path, series: Series) -> Found:
    choose_series({0: ""}, series)
    if path.stat().st_size > LARGEST_TABLE:
        raise InputError("a text table may be 64 MB at most; save it as TIFF, FITS or NumPy")
    rows = _split(_decode(path.read_bytes()))
    body, notes = _without_labels(rows)
    _check_numbers(body)
    values = [[float(cell.replace(",", ".")) for cell in row.cells] for row in body]
    return Found(np.array(values), "YX", notes=notes)


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page, and labels are not used.
        text = raw.decode("latin-1")
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return re.sub("[\ufeff\u200b\x1a]", "", text)


def _split(text: str) -> list[_Row]:
    """The rows that hold something, without the columns that are empty throughout."""
    lines = {
        number: line
        for number, line in enumerate(text.splitlines(), start=1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    }
    if not lines:
        raise InputError("it holds no numbers")
    # The last line is numbers, whereas a title may contain any punctuation.
    delimiter = _delimiter(lines[max(lines)])
    rows = []
    for number, line in lines.items():
        spaced = line.strip() if delimiter == " " else line
        cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(_Row(number, cells))
    while not any(row.cells[0] for row in rows if any(map(_NUMBER.fullmatch, row.cells))):
        if not any(_NUMBER.fullmatch(cell) for row in rows for cell in row.cells):
            raise InputError("it holds no numbers")
        rows = [_Row(row.line, row.cells[1:]) for row in rows if row.cells[1:]]
    return rows


def _delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    for delimiter in ";\t|":
        if delimiter in bare:
            return delimiter
    if "," in bare and not re.search(r"\d +[\d+-]", bare):
        return ","
    return " "


def _without_labels(rows: list[_Row]) -> tuple[list[_Row], tuple[str, ...]]:
    """Drop titles, a row of column labels and a column of row labels."""
    start = 0
    while start < len(rows) - 1 and _is_heading(rows[start].cells, len(rows[-1].cells)):
        start += 1
    body = rows[start:]
    if _begins_with_column_numbers(body):
        start, body = start + 1, body[1:]
    notes = [f"line {rows[start - 1].line} and any above are taken as headings"] if start else []
    first_column = [row.cells[0] for row in body]
    empty_corner = start > 0 and not rows[start - 1].cells[0]
    worded = not any(map(_STARTS_AS_NUMBER.match, first_column)) and not any(
        map(_NUMBER.fullmatch, first_column)
    )
    numbered = start > 0 and len(body) > 2 and _counts_up(first_column)
    if len(body[-1].cells) > 1 and (empty_corner or worded or numbered):
        body = [_Row(row.line, row.cells[1:]) for row in body]
        notes.append("the first column is taken as row labels")
    return body, tuple(notes)


def _is_heading(cells: list[str], width: int) -> bool:
    numbers = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
    if len(cells) != width:
        return not numbers[0] and not _STARTS_AS_NUMBER.match(cells[0])
    if width > 2 and not numbers[0] and _counts_up(cells[1:]):
        return True
    return not any(numbers) and not all(map(_STARTS_AS_NUMBER.match, cells))


def _begins_with_column_numbers(rows: list[_Row]) -> bool:
    """Among whole numbers, a short row that counts up, or the first row of a ramp, is values."""
    first, *others = (row.cells for row in rows)
    if not (others and len(first) > 2 and _counts_up(first)):
        return False
    if any(not cell.isdecimal() for cells in others for cell in cells[1:]):
        return True
    second = [int(cell) for cell in others[0][1:]]
    return len(first) > 4 and len({b - a for a, b in pairwise(second)}) > 1


def _counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2 ... or 1, 2, 3 ..., as programs number rows and columns."""
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _check_numbers(body: list[_Row]) -> None:
    width = len(body[0].cells)
    for row in body:
        for column, cell in enumerate(row.cells, start=1):
            if not _NUMBER.fullmatch(cell):
                raise InputError(f"line {row.line}, value {column}: {cell[:40]!r} is not a number")
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} values, but line {body[0].line} has {width}"
            )
    _check_separators([(row.line, cell) for row in body for cell in row.cells])
    if width == 2 and all(row.cells[0] == "0" and row.cells[1].isdecimal() for row in body):
        raise InputError(
            f"line {body[0].line} could be two values or one with a decimal comma; "
            "save the table with decimal points"
        )


def _check_separators(cells: list[tuple[int, str]]) -> None:
    """Refuse a comma or a point that could mark thousands as well as decimals."""
    commas, points = ([each for each in cells if mark in each[1]] for mark in ",.")
    marked = commas or points
    grouped = all(_GROUPED_THOUSANDS.fullmatch(cell) for _, cell in marked)
    # Points in every cell, or only beside zeros and ones, are decimals.
    among_counts = any(cell.isdecimal() and float(cell) > 1 for _, cell in cells)
    if (commas and (points or grouped)) or (points and grouped and among_counts):
        line, cell = marked[0]
        raise InputError(
            f"line {line}: the {'comma' if commas else 'point'} in {cell!r} could mark decimals "
            "or thousands; save the table with decimal points in all its numbers and no "
            "thousands separators"
        )
