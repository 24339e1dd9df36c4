"""Cut the text of a table into cells, however a program or a spreadsheet has saved it."""

import codecs
import csv
import re
import unicodedata
from typing import NamedTuple

from acquire_deconv._errors import InputError

_COMMENT = re.compile(r'\s*"?(#(?![A-Z/0]+[!?]|N/A)|%|//|```|sep=)')
# The no-break spaces that locales put between thousands. As plain spaces they would split a number.
_GROUPING_SPACE = re.compile("(?<![\\d.])(\\d{1,3})[\u00a0\u202f\u2009](?=\\d{3}(?!\\d))")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    """The rows that hold something. `empty` numbers the lines that hold only delimiters."""

    rows: list[Row]
    delimiter: str
    lines: dict[int, str]
    empty: list[int]


def split_table(raw: bytes) -> Table:
    lines = {
        number: line
        for number, line in enumerate(_decode(raw).splitlines(), start=1)
        if not _COMMENT.match(line)
    }
    filled = {number: line for number, line in lines.items() if line.strip(' \t,;|"')}
    if not filled:
        raise InputError("it holds no numbers")
    # The last line is numbers, whereas a title may contain any punctuation.
    delimiter = _delimiter(filled[max(filled)])
    rows = []
    for number, line in filled.items():
        spaced = line.strip() if delimiter == " " else line
        cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(Row(number, cells))
    empty = [number for number, line in lines.items() if number not in filled and line.strip(" ")]
    return Table(rows, delimiter, filled, empty)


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
        # Digits are the same in every legacy code page.
        text = raw.decode("latin-1")
    text = unicodedata.normalize("NFKC", _GROUPING_SPACE.sub(r"\1'", text))
    return re.sub("[\ufeff\u200b\x1a]", "", text.replace("\N{MINUS SIGN}", "-"))


def _delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "0", line).strip(" ")
    for delimiter in ";\t|":
        if delimiter in bare:
            return delimiter
    if "," in bare and not re.search(r"\d +[\d+-]", bare):
        return ","
    return " "
