"""The one gate between outside bytes and event structs."""

import re
from collections.abc import Mapping
from datetime import date
from decimal import Decimal

import msgspec
from msgspec.structs import replace

from lifecycle.errors import InvalidEventError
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

_decode = msgspec.json.Decoder(Event).decode
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_FIELD = re.compile(r"at `\$\.(\w+)|field `(.*)`", re.DOTALL)
_SEN = Decimal("0.01")
_HINTS = {
    "date": "write a real day as YYYY-MM-DD",
    "bill_month": "write YYYY-MM",
    "supply_point": "write the 17 digits as text",
    "type": "use one of " + ", ".join(EVENT_TYPES),
    "opening": "use move_in or switch",
    "reason": "use relocation, cancellation, switch, terminated_by_retailer, plan_withdrawn or "
    "cooling_off on a move-out, and any words on a credit",
}


def parse_event(data: bytes | str) -> Event:
    """Read one JSON event, or raise InvalidEventError naming the cause and the field."""
    if len(data) > MAX_EVENT_BYTES:
        raise InvalidEventError(f"event is {len(data):,} bytes; the limit is {MAX_EVENT_BYTES:,}")
    try:
        event: Event = _decode(data)
    except msgspec.ValidationError as error:
        raise _refusal(error) from None
    except msgspec.DecodeError as error:
        raise InvalidEventError(f"not JSON: {error}") from None
    except UnicodeError:
        raise InvalidEventError("not UTF-8 text") from None
    except RecursionError:
        raise InvalidEventError("nested too deeply; an event is one flat object") from None
    return _checked(event)


def event_from_fields(fields: Mapping[str, object]) -> Event:
    """Build an event from Python values, with the checks of `parse_event`."""
    try:
        return parse_event(msgspec.json.encode(fields))
    except UnicodeError:
        raise InvalidEventError("not UTF-8 text") from None


def _refusal(error: msgspec.ValidationError) -> InvalidEventError:
    text = str(error)
    found = _FIELD.search(text)
    field = (found[1] or found[2] or "")[:128] if found else None
    message = text.partition(" - at `$")[0][:300]
    if found and found[1]:
        message = f"{field}: {message}"
    if field in _HINTS and "unknown field" not in text:
        message += f"; {_HINTS[field]}"
    return InvalidEventError(message, field)


def _require(holds: bool, field: str, message: str) -> None:
    if not holds:
        raise InvalidEventError(f"{field}: {message}", field)


def _checked(event: Event) -> Event:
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
        _require(event.resumed_on >= event.date, "resumed_on", "is before the day supply stopped")
    elif isinstance(event, Credit):
        _require(not event.reason.isspace(), "reason", "is blank; say what the credit is for")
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
        _require(False, field, "holds a control character")


def _check_day(day: date, field: str) -> None:
    if not FIRST_DAY <= day <= LAST_DAY:
        _require(False, field, f"{day} is outside {FIRST_DAY} to {LAST_DAY}")


def _check_month(month: str | None) -> None:
    if month is not None and not FIRST_DAY.year <= int(month[:4]) <= LAST_DAY.year:
        _require(False, "bill_month", f"{month} is outside {FIRST_DAY.year} to {LAST_DAY.year}")


def _check_signup(signup: Signup) -> None:
    _check_key(signup.customer or "", "customer")
    if signup.billed_through:
        _check_day(signup.billed_through, "billed_through")
    for field in ("previous_read_on", "term_started_on"):
        if (day := getattr(signup, field)) is not None:
            _check_day(day, field)
            _require(day <= signup.date, field, f"{day} is after the first day of supply")


def _check_takeover(takeover: Takeover) -> None:
    _check_day(takeover.period_start, "period_start")
    _check_day(takeover.period_end, "period_end")
    _require(takeover.period_start <= takeover.period_end, "period_end", "is before period_start")
    fee = takeover.termination_fee or 0
    _require(fee <= takeover.amount, "termination_fee", "is more than the amount")


def _checked_prices(prices: FuelPrices) -> FuelPrices:
    _check_month(prices.bill_month)
    subsidy = prices.subsidy_per_m3
    if subsidy is None:
        return prices
    in_range = subsidy.is_finite() and 0 <= subsidy <= MAX_SUBSIDY
    _require(in_range, "subsidy_per_m3", f"must be between 0 and {MAX_SUBSIDY} yen")
    in_sen = subsidy.quantize(_SEN)
    _require(in_sen == subsidy, "subsidy_per_m3", "has more than two decimals")
    return replace(prices, subsidy_per_m3=abs(in_sen))
