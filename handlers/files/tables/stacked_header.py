"""A header of several rows, as one row: 指示数 over 前回 and 今回, or headings over their units.

A merged cell has its text in its first column only, in a sheet as in CSV, so a heading is taken
to cover the blank cells to its right.
"""

import re
from itertools import zip_longest

from handlers.files.tables.cells import plain, unwrap
from handlers.files.tables.header import is_header, known_columns
from handlers.files.tables.headings import Headings, is_remark
from handlers.files.tables.titles_and_totals import is_label, texts_of
from handlers.files.tables.vocabulary import key, words_of

_FIGURE = re.compile(r"[0-9]|[〇一二三四五六七八九十元]年")
_UNIT = re.compile(r"[(\[【].*[)\]】]|.*(円|ドル|\$|/t|/kg|m3|%).*", re.IGNORECASE)
_KEYS = frozenset({"contract", "customer", "supply_point", "date", "bill_month"})
_UNQUALIFIED = frozenset({"contract", "customer", "supply_point", "note"})


def continues(headings: Headings, upper: list[str], lower: list[str]) -> bool:
    """Whether `lower` is the rest of a header that `upper` begins."""
    if is_header(headings, lower):
        is_title = not texts_of(upper[1:])
        return any(map(_is_qualifier, upper + lower)) and not (is_title or _has_figures(upper))
    if is_label(texts_of(lower)[0]):
        return False
    pairs = _pairs(upper, lower)
    if is_header(headings, upper):
        keys = [c.index for c in known_columns(headings, upper) if c.field in _KEYS]
        spreads = any(below and above and not own for above, own, below in pairs)
        if spreads and not any(pairs[index][2] for index in keys):
            return True  # whatever it says, such as 5月 and 6月 under 指示数
    elif _has_figures(upper):
        return False
    return not _has_figures(lower) and any(
        is_remark(below)
        or _is_qualifier(below)
        or _UNIT.fullmatch(plain(below))
        or headings.meaning_of(below)
        or headings.meaning_of(above + below)
        for above, _, below in pairs
        if below
    )


def is_stray_heading(cells: list[str]) -> bool:
    """Whether a row holds only 前回 and 今回, or units, which change the header's meaning."""
    texts = texts_of(cells)
    is_heading = any(_is_qualifier(text) or _is_foreign_unit(text) for text in texts)
    return is_heading and not unwrap(cells[0]) and not _has_figures(cells)


def stacked(headings: Headings, upper: list[str], lower: list[str]) -> list[str]:
    """Join two rows of a header into one."""
    pairs = _pairs(upper, lower)
    covers_next = [bool(below) and not own for _, own, below in pairs[1:]] + [False]
    header = []
    for (above, own, below), covers in zip(pairs, covers_next, strict=True):
        if below:
            header.append(_heading(headings, above, below, alone=own and not covers))
        else:
            header.append(above if own else "")
    return header


def _pairs(upper: list[str], lower: list[str]) -> list[tuple[str, bool, str]]:
    """For each column: the text above it, whether that starts in it, and the text below."""
    pairs, above = [], ""
    for top, bottom in zip_longest(upper, lower, fillvalue=""):
        own, below = unwrap(top), unwrap(bottom)
        pairs.append((own or above, bool(own), below))
        if own:
            above = own if below else ""  # with nothing below, it is merged downwards
    return pairs


def _heading(headings: Headings, above: str, below: str, *, alone: bool) -> str:
    """One column's heading, of its two rows. `alone`: the upper one covers no other column."""
    if alone and is_remark(below) and headings.meaning_of(above):
        return above
    inner = below.strip("()（）[]【】")
    for both in (f"{above}({inner})", f"{above} {below}"):
        if above and headings.meaning_of(both):
            return both
    if meaning := headings.meaning_of(below):
        changed = key(above) in words_of("qualifiers", "other")
        return f"{above} {below}" if changed and meaning.field not in _UNQUALIFIED else below
    if key(below) in words_of("qualifiers", "current"):
        return above
    # A hint on filling it in leaves a heading as it is. 前回, or another unit, does not.
    if alone and not _is_qualifier(inner) and not _is_foreign_unit(inner):
        return above
    return f"{above} {below}".strip()


def _is_qualifier(text: str) -> bool:
    return key(unwrap(text)) in words_of("qualifiers", "current") | words_of("qualifiers", "other")


def _is_foreign_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(plain(text))) and not is_remark(text)


def _has_figures(cells: list[str]) -> bool:
    return any(
        _FIGURE.search(re.sub(r"m3|\d+(桁|文字|[かヶカ]月)", "", plain(text)))
        for text in texts_of(cells)
    )
