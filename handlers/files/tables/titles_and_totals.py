"""Rows that stand around a table's data: titles, totals and footnotes."""

import re
from collections.abc import Iterator

from handlers.files.rows import Record, Table
from handlers.files.tables.cells import plain, unwrap

# 合計, 集計, 6月計 and 東京 計, but not the words that merely end as they do.
_SUM = r".{0,40}(?<![時会設家統推生度力量])計"
_IS_TOTAL = re.compile(rf"\W*({_SUM}|(.* )?(grand |sub ?)?totals?)\W*", re.IGNORECASE)
_TOTAL = (
    r"(\S{0,10}(合 *計|小 *計|総 *計|累 *計|集 *計)|計|件数|総件数|平均|以 *上|以下余白"
    r"|(grand |sub ?)?totals?|sum|count|end( of \w+)?|eof)"
)
_LABEL = re.compile(
    rf"[-=*(【\[ ]*({_TOTAL}([ :(]+.*|[\d,]+件|[-=*)】\] ]*)"
    r"|[全計]? *[\d,]+ *(件|行|rows?|records?)\)?"
    r"|(出力|作成|印刷)(日|日時|者)([ :].*)?|担当者?([ :].*)?"
    r"|(generated|exported|printed|created|source)[ :].*"
    r"|(page|ページ) *\d+.*|\d+( */ *\d+)? *(ページ|頁))",
    re.IGNORECASE,
)
_FOOTNOTE = re.compile(
    r"```|※|注[\d:)]|\(?(出典|出所|資料)[ :)]|\(注|# |\* |// |[-=_*]{3,}$|\(.*\)$"
    r"|.*(一覧|一覧表|リスト)(\(.*\))?$"
)


def filled(table: Table) -> Iterator[Record]:
    """The records that are not blank."""
    return (record for record in table.records if any(map(unwrap, record[1])))


def texts_of(cells: list[str]) -> list[str]:
    """The cells that are not blank."""
    return [text for cell in cells if (text := unwrap(cell))]


def is_label(cell: str) -> bool:
    """Whether a cell opens a row that is no data: 合計, 以上, 出力日 and the like."""
    return bool(_LABEL.fullmatch(plain(unwrap(cell)[:200])))


def is_total(text: str) -> bool:
    """Whether a cell calls its row a total or a subtotal."""
    return bool(_IS_TOTAL.fullmatch(plain(text[:200])))


def is_footnote(cell: str) -> bool:
    return bool(_FOOTNOTE.match(plain(unwrap(cell)[:200])))
