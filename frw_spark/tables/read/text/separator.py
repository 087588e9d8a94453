"""Detecting the separator of a text file."""

from frw_spark.errors import InputError
from frw_spark.settings.caller import for_caller
from frw_spark.tables.read.text.cells import SPACES, is_from_a_client, split, trimmed
from frw_spark.tables.read.text.headers import TOP_ROWS, HeaderNames
from frw_spark.tables.read.text.numbers import is_amount

MARKS = "\t;|,"
ONE_COLUMN = "\t"
CONTROL_MARKS = "\x01\x1f"
"""Hive's default, and ASCII's own. No cell holds them, so they settle the matter."""


def detect_separator(lines: list[str], comment: str, name: str, names: HeaderNames) -> str:
    """Find the separator that reveals a known header, or else the only one that gives even rows."""
    texts = [text for text in (line.strip(SPACES) for line in lines[:2000]) if text]
    texts = [text for text in texts if not is_from_a_client(text)]
    texts = [text for text in texts if text[0] not in comment] or texts
    if not texts or (names.is_list and any(names.match([t.strip('"')]) for t in texts[:TOP_ROWS])):
        return ONE_COLUMN
    if controls := _splitting(texts, CONTROL_MARKS):
        return controls[0]
    fitting, spaced = _splitting(texts, MARKS), _splitting(texts, " ")
    for separator in MARKS + " ":
        for cells in (split(text, separator) or [] for text in texts[:TOP_ROWS]):
            # A title such as "Payments from A to B" is no header.
            is_title = separator == " " and len(cells) != len(split(texts[-1], " ") or [])
            if len(cells) > 1 and names.match(cells) and not is_title:
                return separator

    if names.is_list and not fitting:
        return ONE_COLUMN
    if spaced and (not fitting or (not names.is_list and _spaces_also_fit(texts, fitting))):
        fitting.append(" ")
    if "," in fitting and len(fitting) > 1:
        # Commas that are all inside numbers are decimal marks.
        other = next(separator for separator in fitting if separator != ",")
        cells = [cell for text in texts for cell in (split(text, other) or [])[2:] if "," in cell]
        if cells and all(map(is_amount, cells)):
            fitting.remove(",")
    if len(fitting) > 1:
        numeric = [s for s in fitting if _ends_in_weights(texts, s)]
        fitting = numeric if len(numeric) == 1 else fitting
    if len(fitting) == 1:
        return fitting[0]
    flag = for_caller(f"{names.flags}separator")
    if fitting:
        choices = " or ".join(map(repr, fitting))
        raise InputError(f"{name}: the separator could be {choices}. Pass {flag}.")
    raise InputError(
        f"{name}: no usual separator splits its lines evenly into two or more columns. Pass {flag}."
    )


def _splitting(texts: list[str], separators: str) -> list[str]:
    """The separators that split most lines, and nearly as many as the best, into several cells."""
    shares = {
        separator: sum(len(trimmed(split(text, separator) or [])) > 1 for text in texts)
        for separator in separators
    }
    best = max(shares.values())
    return [s for s, share in shares.items() if 2 * share >= len(texts) and share >= 0.9 * best]


def _spaces_also_fit(texts: list[str], marks: list[str]) -> bool:
    """Whether blanks split every line alike, and are not just padding around other separators."""
    rows = [split(text, " ") or [] for text in texts]
    padding = any(cell[:1] in marks or cell[-1:] in marks for row in rows for cell in row)
    return "\t" not in marks and not padding and len({len(row) for row in rows}) == 1


def _ends_in_weights(texts: list[str], separator: str) -> bool:
    rows = [split(text, separator) or [] for text in texts[-20:]]
    return all(len(row) > 2 and is_amount(row[-1]) for row in rows)
