"""Random contract histories that crowd the edges of the rules, as a CRM would send them.

`histories("C-1")` draws a list of event dicts: the fuel prices, then the contract's events, all
dated 2023 to June 2026. A month's prices are the same in every history, so several contracts can
share a store. Without `contradictions`, the final view does not depend on the order of arrival.
"""

from datetime import date, timedelta
from random import Random

from hypothesis import strategies as st

DAY = timedelta(days=1)
FIRST_START, LAST_START, LAST_DAY = date(2023, 2, 15), date(2026, 3, 1), date(2026, 6, 25)
AP = "tokutoku-gas-ap"
TOKYO = (AP, AP, "tokyo-gas-area", "general", "earth-gas-tokyo", "earth-gas-s-tokyo")
OSAKA = ("earth-gas-osaka", "earth-gas-s-osaka", "earth-gas-s-osaka")
REASONS = ("cancellation", "switch", "terminated_by_retailer", "relocation", "plan_withdrawn")
FEES = ("payment_slip", "payment_slip", "usage_notice", "paper_bill", "other_document")
AWKWARD_STARTS = ("2024-02-29", "2023-03-01", "2024-03-31", "2025-04-01", "2024-05-01")
MONTHS = [f"{year}-{month:02}" for year in range(2023, 2027) for month in range(1, 13)]


def histories(contract="C-1", *, contradictions=False, all_prices=False):
    return st.integers(0, 2**32).map(
        lambda seed: history(seed, contract, contradictions=contradictions, all_prices=all_prices)
    )


def history(seed, contract="C-1", *, contradictions=False, all_prices=False):
    rng = Random(seed)
    events = _Story(rng, contract, contradictions).tell()
    days = [event["date"] for event in events]
    first, last = MONTHS.index(min(days)[:7]), MONTHS.index(max(days)[:7])
    missing = 0 if all_prices else rng.choice((0, 0, 0.15))
    months = [m for m in MONTHS[max(first - 1, 0) : last + 3] if rng.random() >= missing]
    return [*map(fuel_prices, months), *events]


def troubled_histories():
    """Histories with estimates, still meters, old bills, credits and mended events."""
    return st.integers(0, 2**32).map(troubled_history)


def troubled_history(seed):
    rng, events = Random(f"trouble/{seed}"), history(seed, contradictions=True)
    estimating, sticking = rng.choice((0, 0.3, 0.6)), rng.choice((0, 0, 0.8))
    last = None
    for event in events:
        if event["type"] == "signup" and rng.random() < 0.3:
            days = rng.choice((-1, 30, 45, 100, 400))
            event["billed_through"] = str(date.fromisoformat(event["date"]) + days * DAY)
            event["expected_usage"] = rng.choice((0, 30, 500))
        elif event["type"] == "confirmation" and rng.random() < 0.7:
            event["reasons"] = rng.sample(("long_period", "high_usage", "used_while_stopped"), 2)
        elif event["type"] == "meter_read":
            if last is not None and rng.random() < sticking:
                event["reading"] = last
            last = event["reading"]
            if rng.random() < estimating:
                event |= {"estimated": True, "reading": last + rng.choice((0, 20, 70, 150))}
    return events + _giving_back(rng, events) + _mending(rng, events)


def _giving_back(rng, events):
    """Credits on and near the days of other events, some confirmed; and perhaps a cooling-off."""
    dated, added = [event for event in events if "date" in event], []
    for number in range(rng.choice((0, 0, 1, 3))):
        day = date.fromisoformat(rng.choice(dated)["date"]) + rng.choice((0, 0, 3)) * DAY
        about = {"contract": "C-1", "date": str(min(day, LAST_DAY))}
        given = {"amount": rng.choice((500, 6000, 25_000, 40_000)), "reason": "an apology"}
        added.append({"id": f"credit{number}", "type": "credit", **about, **given})
        if rng.random() < 0.3:
            target = {"confirms": f"credit{number}"}
            added.append({"id": f"checked{number}", "type": "confirmation", **about, **target})
    for event in dated:
        if event["type"] == "move_out" and rng.random() < 0.15:
            event["reason"] = "cooling_off"
    return added


def _mending(rng, events):
    """Retract some reads and signups later, and send them again with another value."""
    dated, added = [event for event in events if "date" in event], []
    for event in dated if rng.random() < 0.5 else ():
        day = date.fromisoformat(event["date"])
        if event["type"] == "meter_read" and rng.random() < 0.2:
            moved = {"date": str(day - rng.choice((1, 9)) * DAY)}
            mend = rng.choice((moved, {"reading": event["reading"] + 280, "confirmed": True}))
        elif event["type"] == "signup" and event["plan"] in TOKYO and rng.random() < 0.3:
            mend = {"plan": "general" if event["plan"] == AP else AP}
        else:
            continue
        found_on = str(min(day + rng.choice((1, 40, 200)) * DAY, LAST_DAY))
        retraction = {"type": "retraction", "contract": "C-1", "retracts": event["id"]}
        added.append({"id": f"x{event['id']}", "date": found_on, **retraction})
        added.append({**event, **mend, "id": f"{event['id']}again"})
    return added


def fuel_prices(month, correction=0):
    """Invented prices, from below every base price to above the cap."""
    rng = Random(f"{month}/{correction}")
    return {
        "id": f"prices-{month}-{correction}",
        "type": "fuel_prices",
        "bill_month": month,
        "lng": rng.randint(45_000, 125_000),
        "lpg": rng.randint(45_000, 125_000),
        "confirmed": True,  # they jump about as real prices never do
        **rng.choice(({}, {}, {"subsidy_per_m3": "17.5"}, {"subsidy_per_m3": "30"})),
    }


class _Story:
    def __init__(self, rng, contract, contradictions):
        self.rng, self.contract, self.contradictions = rng, contract, contradictions
        self.plans = rng.choice((TOKYO, TOKYO, OSAKA))
        self.busy = rng.choice((0.05, 0.4, 0.7))
        self.digits = rng.choice((None, None, 4))
        self.dial = rng.choice((1000, 9950))
        self.events, self.taken = [], set()
        self.start = FIRST_START + rng.randint(0, (LAST_START - FIRST_START).days) * DAY
        if self.chance(0.15):
            self.start = date.fromisoformat(rng.choice(AWKWARD_STARTS))
        self.day = self.start
        self.term_start = self.start

    def tell(self):
        self.sign_up()
        for _ in range(self.rng.choice((0, 1, 2, 3, 4, 6, 12, 15))):
            if self.day + 70 * DAY < LAST_DAY:
                self.month()
        if self.chance(0.6):
            self.move_out()
        self.renewals()
        while self.chance(self.busy / 2):
            self.amend()
        return self.events

    def chance(self, odds):
        return self.rng.random() < odds

    def maybe(self, odds, value):
        return value if self.chance(odds) else None

    def after(self, *gaps):
        return self.day + self.rng.choice(gaps) * DAY

    def add(self, kind, day, /, **fields):
        slot = kind, day, kind == "plan_change" and day > self.start and fields["reading"] is None
        once_a_day = kind in ("meter_read", "plan_change", "meter_exchange")
        if day > LAST_DAY or (once_a_day and slot in self.taken and not self.contradictions):
            return
        self.taken.add(slot)
        name = f"{self.rng.choice('abc')}{len(self.events)}"  # so that ids do not sort by date
        given = {k: str(v) if isinstance(v, date) else v for k, v in fields.items()}
        head = {"id": name, "type": kind, "contract": self.contract, "date": str(day)}
        self.events.append(head | {k: v for k, v in given.items() if v is not None})

    def reading(self):
        if self.chance(self.busy / 15):
            return max(self.dial - 150, 0)
        rare = self.chance(0.1)
        self.dial += self.rng.choice((0, 301, 520, 1100, 5001) if rare else range(90))
        if self.digits:
            self.dial %= 10**self.digits
        return self.dial

    def announced(self):
        return self.maybe(0.25, self.after(0, 3, 12, 19, 20, 28, 31, 40, 41, 60))

    def electricity(self, plan, odds):
        return self.maybe(odds, "E-1") if "-s-" in plan else None

    def sign_up(self):
        plan, late = self.rng.choice(self.plans), self.chance(0.15)
        migrated = self.maybe(0.15, self.after(0, -1, -200, -330, -364, -365, -366, -800))
        self.term_start = migrated or self.start
        self.add(
            "signup",
            self.start,
            plan=plan,
            opening=self.rng.choice(("switch", "move_in")),
            reading=None if late else self.dial,
            electricity_contract_id=self.electricity(plan, 0.98),
            previous_read_on=self.maybe(0.3, self.after(0, -1, -10, -20, -30, -45)),
            next_read_on=self.announced(),
            meter_digits=self.digits,
            term_started_on=migrated,
        )
        if self.chance(0.8 if late else 0.03):
            self.add("meter_read", self.after(0, -1), reading=self.dial)
        if self.chance(0.3 if "-s-" in plan else 0.02):
            self.lose(self.after(-9, -1, 0, 1))
        if self.contradictions and self.chance(0.05):
            self.add("signup", self.after(0, -3, 3), plan="general", opening="switch", reading=900)

    def month(self):
        odd = self.chance(self.busy)
        read_on = self.after(*(0, 1, 12, 23, 24, 25, 35, 36, 37, 50, 51) if odd else range(28, 34))
        self.incidents(read_on)
        self.day = read_on
        self.read()

    def read(self):
        fields = {
            "reading": self.reading(),
            "bill_month": self.maybe(0.08, str(self.after(-4, 4))[:7]),
            "next_read_on": self.announced(),
            "confirmed": self.maybe(0.1, True),
        }
        self.add("meter_read", self.day, **fields)
        if self.contradictions and self.chance(0.05):
            self.add("meter_read", self.day, reading=fields["reading"], confirmed=True)

    def incidents(self, until):
        kinds = (self.change, self.change, self.lose, self.fee, self.suspend, self.exchange)
        while self.chance(self.busy):
            span = (until - self.day).days
            self.day = self.after(0, min(1, span), self.rng.randint(0, span), span)
            self.rng.choice(kinds)(self.day)

    def change(self, day):
        plan = self.rng.choice((*TOKYO, *OSAKA, "unheard-of") if self.chance(0.1) else self.plans)
        self.add(
            "plan_change",
            day,
            plan=plan,
            reading=self.reading() if self.chance(0.4) else None,
            electricity_contract_id=self.electricity(plan, 0.9),
            next_read_on=self.announced(),
            confirmed=self.maybe(0.1, True),
        )

    def lose(self, day):
        self.add("s_plan_condition_lost", day, electricity_never_supplied=self.maybe(0.6, True))

    def fee(self, day):
        kind = self.rng.choice(FEES)
        amount = self.maybe(0.9 if kind == "other_document" else 0.05, 330)
        self.add("service_fee", day, kind=kind, amount=amount)

    def suspend(self, day):
        self.add("supply_suspension", day, resumed_on=self.after(0, 1, 10, 30, 31, 45))

    def exchange(self, day):
        old, self.dial = self.reading(), self.rng.choice((0, 3, 9990))
        self.add("meter_exchange", day, old_reading=old, new_reading=self.dial)

    def move_out(self):
        day = min(self.after(0, 0, 1, 1, 2, 15, 29, 30, 35, 36, 52), LAST_DAY)
        self.incidents(day)
        self.day = day
        if self.chance(0.2):
            self.read()
        self.add(
            "move_out",
            day,
            reason=self.rng.choice(REASONS),
            reading=self.reading() if self.chance(0.8) else None,
            waive_fee=self.maybe(0.1, "flood"),
            next_read_on=self.announced(),
            confirmed=self.maybe(0.1, True),
        )
        while self.chance(self.busy / 2):
            self.rng.choice((self.fee, self.fee, self.lose))(self.after(0, 1, 20))
        if self.contradictions and self.chance(0.1):
            self.add("move_out", self.after(0, -5, 5), reason="switch", reading=self.dial)

    def renewals(self):
        start = self.term_start
        for year in range(self.start.year, self.day.year + 2):
            anniversary = date(year, start.month, 1) + (start.day - 1) * DAY
            for day in (anniversary, date(year, 4, 1)):
                if day >= self.start and self.chance(0.2):
                    self.add("renewal", day)

    def amend(self):
        target = self.rng.choice(self.events)["id"] if self.chance(0.9) else "never-sent"
        if self.chance(0.7):
            self.add("retraction", self.day, retracts=target)
        else:
            self.add("confirmation", self.day, confirms=target)
