"""The words with which an author says that a row does not count."""

import re
from functools import lru_cache
from typing import Literal

from handlers.files.tables.cells import fold, plain
from handlers.files.tables.dates import is_no_date
from handlers.files.tables.titles_and_totals import is_total
from handlers.files.tables.vocabulary import flag_of, says_no

Mark = Literal["example", "total", "deleted", "void", "cancelled"]

_WORDS: dict[Mark, str] = {
    "example": r"(記入|入力|記載|作成)?例\d*|見本|サンプル|ダミー|example|sample",
    "deleted": "(論理)?削除|抹消|deleted?|removed",
    "void": "取り?消し?|無効|除外|void(ed)?|invalid",
    "cancelled": "キャンセル|cancell?(ed)?",
}
# The word is all that the cell says, but for a code or bracket before it and a remark after it.
_MARKS = {
    mark: re.compile(rf"[\W\d]*({words})(済み?|行|分|データ)?(です)?(\W*| ?[():】\]、。].*)")
    for mark, words in _WORDS.items()
}
_FLAGS = {
    mark: re.compile(rf"(is)?({words})(済み?)?(フラグ|区分|有無|(年月)?日時?|fla?g|f|at|on|date)?")
    for mark, words in _WORDS.items()
}
_VALID_FLAG = re.compile("(is)?(有効|valid)(フラグ|区分|fla?g|f)?")
_VALID = re.compile(r"[\W\d]*(有効|通常|正常|未削除|未取消)\W*")
_MENTION = re.compile(r"(記入|入力|記載)例|削除|取り?消|無効|キャンセル|\b(void|deleted)\b")
_DAY = re.compile(r".*\d.*\d.*\d.*")
_LONGEST = 200


@lru_cache(maxsize=1024)
def mark_in(text: str) -> Mark | None:
    """The mark that a cell is, such as 削除, （記入例） or 小計."""
    word = plain(text[:_LONGEST]).casefold()
    if is_total(word):
        return "total"
    return next((mark for mark, form in _MARKS.items() if form.fullmatch(word)), None)


def may_hold_mark(text: str) -> bool:
    """A quick test that most cells fail, so that only the others are looked at closely."""
    return bool(_ANY_WORD.search(text))


_ANY_WORD = re.compile("|".join([*_WORDS.values(), "計|total|[Ａ-ｚｦ-ﾟ]"]), re.IGNORECASE)


def mentions_mark(text: str) -> bool:
    """Whether such a word stands among others, as in 重複のため削除 or 前回分は取消."""
    return bool(_MENTION.search(plain(text[:_LONGEST]).casefold()))


def flag_heading(heading: str) -> Mark | Literal["valid"] | None:
    """What a column such as 削除フラグ, 取消日 or 有効区分 says of the rows that it ticks."""
    word = fold(heading[:_LONGEST])
    if _VALID_FLAG.fullmatch(word):
        return "valid"
    return next((mark for mark, form in _FLAGS.items() if form.fullmatch(word)), None)


@lru_cache(maxsize=256)
def flags_row(heading: str, text: str) -> bool | None:
    """Whether a cell of such a column says that its row does not count. None if it is unclear."""
    if mark_in(text):
        return True
    if _VALID.fullmatch(plain(text)):
        return False
    if flag_of(text) or (_DAY.fullmatch(text) and not is_no_date(text)):
        return flag_heading(heading) != "valid"
    if says_no(text) or is_no_date(text):
        return flag_heading(heading) == "valid"
    return None
