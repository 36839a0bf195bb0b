"""The one gate between outside bytes and event structs."""

import re
from collections.abc import Mapping
from datetime import date
from decimal import Decimal

import msgspec
from msgspec.structs import replace

from lifecycle.errors import InvalidEventError, refusal
from lifecycle.interface.events import (
    EVENT_TYPES,
    Credit,
    Event,
    FuelPrices,
    MeterRead,
    Signup,
    SupplySuspension,
    Takeover,
)
from lifecycle.interface.limits import FIRST_DAY, LAST_DAY, MAX_EVENT_BYTES, MAX_SUBSIDY
from lifecycle.wording import Sentence, Text

_decode = msgspec.json.Decoder(Event).decode
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_FIELD = re.compile(r"at `\$\.(\w+)|field `(.*)`", re.DOTALL)
_SEN = Decimal("0.01")
_HINTS = {
    "date": Sentence("stored.event.write_day"),
    "bill_month": Sentence("stored.event.write_month"),
    "supply_point": Sentence("stored.event.write_supply_point"),
    "type": Sentence("stored.event.use_one_of", choices=list(EVENT_TYPES)),
    "opening": Sentence("stored.event.use_opening"),
    "reason": Sentence("stored.event.use_any_reason"),
}


def parse_event(data: bytes | str) -> Event:
    """Read one JSON event, or raise InvalidEventError naming the cause and the field."""
    if len(data) > MAX_EVENT_BYTES:
        raise InvalidEventError(
            Sentence("stored.event.too_large", size=len(data), limit=MAX_EVENT_BYTES)
        )
    try:
        event: Event = _decode(data)
    except msgspec.ValidationError as error:
        raise _refusal(error) from None
    except msgspec.DecodeError as error:
        raise InvalidEventError(Sentence("stored.event.not_json", detail=str(error))) from None
    except UnicodeError:
        raise InvalidEventError(Sentence("stored.event.not_utf8")) from None
    except RecursionError:
        raise InvalidEventError(Sentence("stored.event.nested")) from None
    return _checked(event)


def event_from_fields(fields: Mapping[str, object]) -> Event:
    """Build an event from Python values, with the checks of `parse_event`."""
    try:
        return parse_event(msgspec.json.encode(fields))
    except UnicodeError:
        raise InvalidEventError(Sentence("stored.event.not_utf8")) from None


def _refusal(error: msgspec.ValidationError) -> InvalidEventError:
    """msgspec's complaint, after the field's name and before a hint on how to write it."""
    text = str(error)
    found = _FIELD.search(text)
    field = (found[1] or found[2] or "")[:128] if found else None
    cause: Text = text.partition(" - at `$")[0][:300]
    if field in _HINTS and "unknown field" not in text:
        cause = Sentence("stored.both", first=cause, second=_HINTS[field])
    if field and found and found[1]:
        return refusal(field, cause)
    return InvalidEventError(cause, field)


def _checked(event: Event) -> Event:
    """Make the checks that a field's type cannot, and return the event in its stored spelling."""
    if isinstance(event, FuelPrices):
        return _without_false_flags(_checked_prices(event))
    _check_key(event.contract, "contract")
    _check_day(event.date, "date")
    if (next_read_on := getattr(event, "next_read_on", None)) is not None:
        _check_day(next_read_on, "next_read_on")
    if isinstance(event, MeterRead):
        _check_month(event.bill_month)
    elif isinstance(event, Signup):
        _check_signup(event)
    elif isinstance(event, SupplySuspension):
        _check_day(event.resumed_on, "resumed_on")
        if event.resumed_on < event.date:
            raise refusal("resumed_on", Sentence("stored.event.before_stop"))
    elif isinstance(event, Credit):
        _check_credit(event)
    elif isinstance(event, Takeover):
        _check_takeover(event)
    return _without_false_flags(event)


def _without_false_flags(event: Event) -> Event:
    for flag in ("confirmed", "estimated", "electricity_never_supplied", "delayed_by_retailer"):
        # False and absent say the same, so a resend in either spelling is a duplicate.
        if getattr(event, flag, None) is False:
            event = replace(event, **{flag: None})
    return event


def _check_key(text: str, field: str) -> None:
    if _CONTROL.search(text):
        raise refusal(field, Sentence("stored.event.control_character"))


def _check_day(day: date, field: str) -> None:
    if not FIRST_DAY <= day <= LAST_DAY:
        raise refusal(
            field, Sentence("stored.event.outside", given=day, first=FIRST_DAY, last=LAST_DAY)
        )


def _check_month(month: str | None) -> None:
    if month is not None and not FIRST_DAY.year <= int(month[:4]) <= LAST_DAY.year:
        raise refusal(
            "bill_month",
            Sentence("stored.event.outside", given=month, first=FIRST_DAY.year, last=LAST_DAY.year),
        )


def _check_signup(signup: Signup) -> None:
    _check_key(signup.customer or "", "customer")
    if signup.billed_through:
        _check_day(signup.billed_through, "billed_through")
    for field in ("previous_read_on", "term_started_on"):
        if (day := getattr(signup, field)) is not None:
            _check_day(day, field)
            if day > signup.date:
                raise refusal(field, Sentence("stored.event.after_first_day", day=day))


def _check_period(start: date, end: date) -> None:
    _check_day(start, "period_start")
    _check_day(end, "period_end")
    if start > end:
        raise refusal("period_end", Sentence("stored.event.before_period"))


def _check_credit(credit: Credit) -> None:
    if credit.reason.isspace():
        raise refusal("reason", Sentence("stored.event.blank_reason"))
    if credit.period_start and credit.period_end:
        _check_period(credit.period_start, credit.period_end)
    elif credit.period_start or credit.period_end:
        missing = "period_end" if credit.period_start else "period_start"
        raise refusal(missing, Sentence("stored.event.half_a_period"))


def _check_takeover(takeover: Takeover) -> None:
    _check_period(takeover.period_start, takeover.period_end)
    fee = takeover.termination_fee or 0
    if fee > takeover.amount:
        raise refusal("termination_fee", Sentence("stored.event.over_amount"))


def _checked_prices(prices: FuelPrices) -> FuelPrices:
    _check_month(prices.bill_month)
    subsidy = prices.subsidy_per_m3
    if subsidy is None:
        return prices
    in_range = subsidy.is_finite() and 0 <= subsidy <= MAX_SUBSIDY
    if not in_range:
        raise refusal("subsidy_per_m3", Sentence("stored.event.subsidy_range", limit=MAX_SUBSIDY))
    in_sen = subsidy.quantize(_SEN)
    if in_sen != subsidy:
        raise refusal("subsidy_per_m3", Sentence("stored.event.decimals"))
    return replace(prices, subsidy_per_m3=abs(in_sen))
