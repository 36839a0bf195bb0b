"""Tariff files with seasons, discounts, options and prices before tax, and histories on them."""

import json
import tomllib
from datetime import date
from functools import cache
from random import Random

from hypothesis import strategies as st

from lifecycle import parse_event
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion
from projections.contracts.simulation import Simulation
from tests.support.events import AP, as_bytes, as_json, prices
from tests.support.histories import history

WINTER = [12, 1, 2, 3, 4]
# The fuel prices of `level_prices` are the base price of `plan`, so nothing is adjusted.
LEVEL = {"lng_weight": "1", "lpg_weight": "0", "base_price": 50000}


def as_toml(value):
    if isinstance(value, dict):
        pairs = (f"{json.dumps(key)} = {as_toml(each)}" for key, each in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return str(value) if isinstance(value, date) else json.dumps(value, ensure_ascii=False)


def edited(shipped, **changes):
    """A shipped file with other values. A dict is merged into the section of its name."""
    fields = tomllib.loads(shipped_reference().sources[_first_version(shipped)].text)
    for name, value in changes.items():
        fields[name] = fields.get(name, {}) | value if isinstance(value, dict) else value
    return TariffVersion.of("\n".join(f"{key} = {as_toml(value)}" for key, value in fields.items()))


def _first_version(shipped):
    return shipped, shipped_reference().tariffs[shipped][-1].in_force_from


def plan(tables, *, seasons=(), adjustment=None, **changes):
    """The plan `heating`: the terms of `general`, with these prices."""
    return edited(
        "general",
        **{"id": "heating", "name": "床暖房プラン", **changes},
        rates={"tables": tables, "seasons": list(seasons)},
        adjustment=LEVEL | (adjustment or {}),
    )


def table(basic, unit, up_to=None, name="B"):
    return {"name": name, "basic": basic, "unit": unit} | ({"up_to": up_to} if up_to else {})


def discount(name="割引", **terms):
    return {"name": name, "clause": "4(1)", **terms}


def level_prices(month, **fields):
    return prices(month, **{"lng": 50000, "lpg": 50000, **fields})


def with_plans(*versions):
    return shipped_reference().plus(versions)


def view_under(versions, *events):
    """The view of C-1. Months that `events` give no prices for get level ones."""
    simulation = Simulation(with_plans(*versions))
    months = (f"{year}-{month:02}" for year in (2025, 2026) for month in range(1, 13))
    level = [level_prices(month, id=f"level-{month}") for month in months]
    for event in as_bytes([*level, *events]):
        simulation.add(parse_event(event))
    return as_json(next(simulation.views()))


# Invented, after the shape of a floor-heating plan.
HEATING = plan(
    [table("759.00", "145.31", 20, "A"), table("1056.00", "130.46")],
    seasons=[
        {
            "name": "冬期",
            "months": WINTER,
            "tables": [table("759.00", "145.31", 20, "A"), table("1265.00", "120.00")],
        }
    ],
    discounts=[
        discount("エコ割", option="eco", percent="3", cap=2619, at_zero_usage=False),
        discount("セット割", option="set", percent="6", cap=5238, at_zero_usage=False),
    ],
)


@cache
def market_reference():
    """The shipped plans with invented seasons, discounts and options, and one revision."""
    eco = discount("エコ割", option="eco", percent="3", cap=200, at_zero_usage=False)
    both = discount("セット割", option="set", percent="5.5", base="volumetric", first_months=2)
    start = discount("スタート割", amount=300, first_months=3)
    winter = discount("暖房割", percent="8", months=WINTER, base="before_adjustment", rounding="up")
    season = {
        "name": "冬期",
        "months": WINTER,
        "tables": [table("800", "140", 25, "A"), table("1400", "116")],
    }
    return with_plans(
        edited("general", rates={"seasons": [season]}, discounts=[eco, both, start]),
        edited("general", in_force_from=date(2024, 10, 15), discounts=[eco, winter, start]),
        edited("tokyo-gas-area", discounts=[both, winter], due={"more_holidays": ["12-30"]}),
        edited(AP, discounts=[eco, both]),
        edited("earth-gas-tokyo", tax={"prices": "before_tax"}, discounts=[eco]),
        edited("earth-gas-s-tokyo", discounts=[eco, both]),
        edited("earth-gas-osaka", discounts=[eco, start]),
        edited("earth-gas-s-osaka", rates={"seasons": [season]}, discounts=[eco, both]),
    )


def reference_for(events):
    """The reference data that a history was drawn for."""
    is_market = any(event.get("source") == "market" for event in events)
    return market_reference() if is_market else shipped_reference()


def market_histories(*, contradictions=False):
    """Histories for `market_reference`, with options and reads that the retailer delayed."""
    return st.integers(0, 2**32).map(lambda seed: market_history(seed, contradictions))


def market_history(seed, contradictions=False):
    rng, events = Random(f"market/{seed}"), history(seed, contradictions=contradictions)
    days = [event["date"] for event in events if "date" in event]
    for event in events:
        event["source"] = "market"
        if event["type"] in ("signup", "plan_change") and rng.random() < 0.4:
            event["option"] = rng.choice(("eco", "eco", "eco", "set"))
        elif event["type"] == "meter_read" and rng.random() < 0.2:
            event["delayed_by_retailer"] = True
    asked_on = rng.choices(days, k=rng.choice((0, 1, 2, 5)))
    for number, day in enumerate(asked_on if contradictions else dict.fromkeys(asked_on)):
        change = {"id": f"option-{number}", "type": "option_change", "contract": "C-1", "date": day}
        events.append(change | {"option": rng.choice(("eco", "eco", "set", None, "unheard-of"))})
    return events
