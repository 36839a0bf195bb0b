"""Slips that are refused at the door. Stored events are never held to these checks again."""

import re
import unicodedata
from datetime import date

from lifecycle.dates import first_day_of
from lifecycle.errors import refusal
from lifecycle.interface.events import Event, FuelPrices, MeterExchange, MoveOut
from lifecycle.interface.limits import MAX_DAYS_AHEAD, MAX_DAYS_BILLED_AHEAD
from lifecycle.wording import Sentence

_DAYS_AHEAD = {
    "date": MAX_DAYS_AHEAD,
    "next_read_on": MAX_DAYS_AHEAD,
    "resumed_on": MAX_DAYS_AHEAD,
    "bill_month": MAX_DAYS_AHEAD,
    "billed_through": MAX_DAYS_BILLED_AHEAD,
}
_NOT_WORDS = re.compile(r"[^\w○◯◎●✓✔☑]|[_ー]")  # a circle or a tick says yes
_ASIDE = re.compile(r"[(、。,]")
_NO = "なし|ナシ|無[しい]?|(し|され|でき)?ない|(あり|し)ません|せず|不可|不要|否|非該当"
_SAYS_NO = re.compile(
    r"0*(円|yen)?|n|f|x|no|not|non|none|nil|null|nan|na|false|off|undefined|nowaiver?"
    r"|(do|does)?(not|nt)(waived?|applicable)|charged?"
    rf"|(該当|特に|理由|適用)?[はを]?({_NO}|対象外)(です)?"
    rf"|.*(免除|減免)(の?(適用|対象))?[はをもにでが]*({_NO}|外)(です)?"
    r"|いいえ|偽|バツ|適用外|(非|不|未)(免除|適用|対象)|未|未設定|未入力|空欄?|有料|通常(通り|どおり)?"
    r"|(期中)?(解約金)?[をは]?(請求|徴収|課金)(する|します|あり|有り?)?|(期中)?解約金(あり|有り?|発生)"
)


def refuse_slips(event: Event, today: date) -> None:
    """Raise InvalidEventError for a likely slip, such as a far date. `today` is Japan's."""
    _refuse_future_reading(event, today)
    for field, limit in _DAYS_AHEAD.items():
        if (value := getattr(event, field, None)) is None:
            continue
        day = first_day_of(value) if isinstance(value, str) else value
        if (day - today).days > limit:
            raise refusal(
                field, Sentence("stored.event.far_ahead", given=value, days=limit, today=today)
            )
    if isinstance(event, MoveOut) and event.waive_fee and says_no(event.waive_fee):
        raise refusal(
            "waive_fee", Sentence("stored.event.no_waiver", given=repr(event.waive_fee[:40]))
        )


def says_no(text: str) -> bool:
    """Whether a text means "no" or "none". A blank, a dash and a cross do too."""
    plain = unicodedata.normalize("NFKC", text).casefold()
    opening = _ASIDE.split(plain)[0].strip() or plain
    return any(_SAYS_NO.fullmatch(_NOT_WORDS.sub("", part)) for part in (plain, opening))


def _refuse_future_reading(event: Event, today: date) -> None:
    """Refuse a reading dated after today, which nobody can have taken."""
    if isinstance(event, FuelPrices) or event.date <= today:
        return
    if isinstance(event, MeterExchange) or getattr(event, "reading", None) is not None:
        raise refusal("date", Sentence("stored.event.future_reading", day=event.date, today=today))
