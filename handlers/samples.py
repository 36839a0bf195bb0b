"""The demo's customers. Their fuel prices and gift codes are invented."""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

import msgspec

from handlers.settings import Settings
from handlers.streams.applying import apply_all
from handlers.usecases.codes import import_codes
from lifecycle.dates import add_months, shift_month
from lifecycle.store.redis.inbox import Inbox
from lifecycle.store.store import Store

Fields = dict[str, object]

CORRECTED = "SAMPLE-6"
MISTYPED = "SAMPLE-8"
_AP = "tokutoku-gas-ap"
_USAGE_BY_MONTH = (52, 49, 43, 34, 28, 22, 18, 15, 17, 24, 33, 45)


class Story(NamedTuple):
    contract: str
    title: str
    events: list[Fields]


def _event(kind: str, day: str, **fields: object) -> Fields:
    return {"id": f"{kind}-{day}", "type": kind, "date": day, **fields}


def _signup(day: str, plan: str, **fields: object) -> Fields:
    return _event("signup", day, **{"plan": plan, "reading": 1000, "opening": "switch", **fields})


def _reads(first: str, count: int) -> Iterator[Fields]:
    reading = 1000
    for months in range(count):
        day = add_months(date.fromisoformat(first), months)
        reading += _USAGE_BY_MONTH[day.month - 1]
        yield _event("meter_read", day.isoformat(), reading=reading)


def _leaves_ap(day: str) -> list[Fields]:
    leaving = _event("move_out", day, reading=1312, reason="cancellation")
    return [_signup("2024-04-10", _AP), *_reads("2024-05-10", 9), leaving]


STORIES = [
    Story(
        "SAMPLE-1",
        "A move-in 12 days before the read: the first bill is prorated",
        [
            _signup("2025-05-29", _AP, opening="move_in", previous_read_on="2025-05-10"),
            _event("meter_read", "2025-06-10", reading=1008),
        ],
    ),
    Story("SAMPLE-2", "Leaving AP one day before the fee-free window", _leaves_ap("2025-02-08")),
    Story("SAMPLE-3", "Leaving AP on the first fee-free day", _leaves_ap("2025-02-09")),
    Story(
        "SAMPLE-4",
        "A renewal, and its second Prime code",
        [
            _signup("2024-04-10", _AP),
            *_reads("2024-05-10", 11),
            _event("renewal", "2025-04-10"),
            *list(_reads("2024-05-10", 14))[11:],
        ],
    ),
    Story(
        "SAMPLE-5",
        "Electricity never supplied: the S plan falls back, with a clawback",
        [
            _signup("2025-02-11", "earth-gas-s-osaka", electricity_contract_id="SAMPLE-E-1"),
            *_reads("2025-03-10", 2),
            _event("s_plan_condition_lost", "2025-04-20", electricity_never_supplied=True),
            *list(_reads("2025-03-10", 4))[2:],
        ],
    ),
    Story(
        CORRECTED,
        "A misread meter is corrected, and the new revision explained",
        [
            _signup("2025-04-11", "general"),
            _event("meter_read", "2025-05-10", reading=1028),
            _event("meter_read", "2025-06-10", reading=1095),
            _event("meter_read", "2025-06-10", id="reread", reading=1059),
            _event("retraction", "2025-06-12", retracts="meter_read-2025-06-10", note="misread"),
        ],
    ),
    Story(
        "SAMPLE-7",
        "A doubtful reading is held, and an event that cannot apply is listed",
        [
            _signup("2025-04-11", "tokyo-gas-area"),
            _event("meter_read", "2025-05-10", reading=1028),
            _event("plan_change", "2025-05-20", plan="earth-gas-osaka"),
            _event("meter_read", "2025-06-10", reading=1560),
        ],
    ),
]


def _sample_events() -> Iterator[Fields]:
    for n in range(15):
        month = shift_month("2024-05", n)
        prices = {"bill_month": month, "lng": 88_000 + 700 * (n % 7), "lpg": 94_000 + 500 * (n % 5)}
        subsidy = {"subsidy_per_m3": "10"} if month in ("2025-02", "2025-03") else {}
        yield {"id": f"sample-prices-{month}", "type": "fuel_prices", **prices, **subsidy}
    for number, story in enumerate(STORIES, 1):
        names = {"customer": f"SAMPLE-CUSTOMER-{number}", "supply_point": f"{number:017}"}
        for event in story.events:
            yield {
                "contract": story.contract,
                **event,
                **(names if event["type"] == "signup" else {}),
            }
    yield {"contract": "SAMPLE-7", **_event("meter_read", "2025-07-10", raeding=1590)}


async def load_samples(store: Store, settings: Settings) -> None:
    await import_codes(store, settings, (f"SAMPLE-CODE-{n:04}" for n in range(1, 11)), "demo")
    await _send(store, _sample_events())


async def send_mistyped_prices(store: Store) -> str:
    """Send prices with an extra zero and a customer who needs them, and return their id."""
    events = _signup("2025-07-11", "general"), _event("meter_read", "2025-08-10", reading=1030)
    prices = _august_prices("mistyped-2025-08", 900_000)
    await _send(store, [prices, *({"contract": MISTYPED, **event} for event in events)])
    return str(prices["id"])


async def send_right_prices(store: Store) -> None:
    await _send(store, [_august_prices("sample-prices-2025-08", 90_000)])


def _august_prices(name: str, lng: int) -> Fields:
    return {"id": name, "type": "fuel_prices", "bill_month": "2025-08", "lng": lng, "lpg": 95_000}


async def _send(store: Store, events: Iterable[Fields]) -> None:
    """Publishes as a CRM would, through the inbox, and returns once all is applied."""
    for event in events:
        await Inbox(store.server).add(msgspec.json.encode(event))
    await apply_all(store)
