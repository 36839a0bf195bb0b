"""Events as a CRM writes them, and views as a CRM reads them."""

import json
from pathlib import Path
from typing import get_args

import msgspec

from handlers.streams.admission import submit
from handlers.streams.applying import apply_all
from lifecycle import parse_event
from lifecycle.alerts import AlertCode
from projections import simulate
from projections.lists.queries import get_contract

CASES = sorted((Path(__file__).parents[1] / "cases").glob("*.json"))
AP = "tokutoku-gas-ap"
FROM_EVENTS_ALONE = {*get_args(AlertCode)} - {
    "history_changed",
    "backdated",
    "issued_in_doubt",
    "back_billed",
}


def load_case(path):
    return json.loads(path.read_text("utf-8"))


def event(kind, date, contract="C-1", **fields):
    return {"id": f"{kind}-{date}", "type": kind, "contract": contract, "date": date, **fields}


def signup(date="2025-05-11", plan="general", **fields):
    return event("signup", date, **{"plan": plan, "reading": 1000, "opening": "switch", **fields})


def read(date, reading, **fields):
    return event("meter_read", date, reading=reading, **fields)


def prices(month, **fields):
    """A month's fuel prices, at which 30 m³ on `general` is 1,023 + 157.73 × 30 = 5,754 yen."""
    defaults = {"id": f"prices-{month}", "lng": 90000, "lpg": 95000}
    return {"type": "fuel_prices", "bill_month": month, **defaults, **fields}


def as_bytes(events):
    return [json.dumps(fields).encode() for fields in events]


def as_json(view):
    return json.loads(msgspec.json.encode(view))


def simulated(events):
    """Each contract's view, by contract."""
    return {view.contract: as_json(view) for view in simulate(map(parse_event, as_bytes(events)))}


def timeless(view):
    """A view without what depends on the path taken: revisions, codes sent, and some alerts."""
    bills = [{k: v for k, v in bill.items() if k != "revision"} for bill in view["bills"]]
    codes = [c["term_start"] for c in view["prime_codes"] if c["status"] in ("owed", "issued")]
    alerts = [alert for alert in view["alerts"] if alert["code"] in FROM_EVENTS_ALONE]
    return {**view, "bills": bills, "prime_codes": codes, "alerts": alerts}


def only(expected, actual):
    """`actual` cut down to the keys that `expected` has, so that == checks a subset."""
    if isinstance(expected, dict) and isinstance(actual, dict):
        return {key: only(expected[key], actual[key]) for key in expected if key in actual}
    if isinstance(expected, list) and isinstance(actual, list) and len(expected) == len(actual):
        return [only(*pair) for pair in zip(expected, actual, strict=True)]
    return actual


async def publish(store, *events):
    """Publish and apply events, and return their receipts."""
    receipts = await submit(store, as_bytes(events), "test")
    await apply_all(store)
    return receipts


async def stored(store, contract="C-1"):
    return as_json(await get_contract(store, contract))


async def outbox(store, *types):
    messages = [json.loads(text) for _, text in await store.outbox.read(None, 10_000_000)]
    return [message for message in messages if not types or message["type"] in types]
