"""A seeded portfolio, spread evenly over all plans."""

import random
from datetime import date

import msgspec

from lifecycle.dates import add_months, shift_month
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion

FIRST_MONTH = "2014-01"  # early enough for eleven years of readings, none in the future
SEASON = (52, 49, 43, 34, 28, 22, 18, 15, 17, 24, 33, 45)
PLANS = sorted(shipped_reference().tariffs)


def tariffs():
    """The shipped plans, set so that old reads are priced and none is overdue."""
    for version in shipped_reference().sources.values():
        text = version.text.replace("[holds]", "[holds]\noverdue_after_read_days = 9000")
        start = f"in_force_from = {version.in_force_from}"
        yield TariffVersion.of(text)
        yield TariffVersion.of(text.replace(start, "in_force_from = 2010-01-01"))


def prices(months):
    for n in range(1, months + 1):
        month = shift_month(FIRST_MONTH, n)
        fields = {"id": f"prices-{month}", "type": "fuel_prices", "bill_month": month}
        yield msgspec.json.encode({**fields, "lng": 80_000 + 310 * (n % 40), "lpg": 95_000})


class Portfolio:
    def __init__(self, contracts):
        self.contracts = contracts
        self._random = random.Random(1)
        self._readings = [1000] * contracts
        self._month = 0

    def codes(self, months):
        """Enough Prime codes for so many months."""
        count = (self.contracts // len(PLANS) + 1) * (months // 12 + 1)
        return (f"SAMPLE-{n:010}" for n in range(count))

    def signups(self):
        for n in range(self.contracts):
            plan = PLANS[n % len(PLANS)]
            fields = {"plan": plan, "reading": 1000, "opening": "switch"}
            fields |= {"customer": f"K{n:08}", "supply_point": f"{n:017}"}
            if shipped_reference().tariffs[plan][0].fallback:
                fields["electricity_contract_id"] = f"E{n:08}"
            yield self._event("signup", n, self._days(0), fields)

    def reads(self, months=1):
        """The next months' reads, month by month."""
        for _ in range(months):
            self._month += 1
            days = self._days(self._month)
            for n in range(self.contracts):
                self._readings[n] += SEASON[self._month % 12] * self._random.randint(40, 200) // 100
                yield self._event("meter_read", n, days, {"reading": self._readings[n]})

    @staticmethod
    def _days(month):
        first = add_months(date.fromisoformat(f"{FIRST_MONTH}-01"), month)
        return [first.replace(day=day).isoformat() for day in range(3, 23)]

    def _event(self, kind, n, days, fields):
        head = {"id": f"e{self._month}", "type": kind, "contract": f"C{n:08}"}
        return msgspec.json.encode({**head, "date": days[n % len(days)], **fields})
