"""Seeded random plans, billed by the rules and by a calculator written from the manual alone."""

from datetime import date, timedelta
from fractions import Fraction
from math import ceil, floor
from random import Random

from tests.support.events import event, read, signup
from tests.support.plans import discount, level_prices, plan, table, view_under

OPTIONS = (None, "a", "b")


def yen_and_sen(rng, low, high):
    return f"{rng.randint(low, high)}.{rng.randint(0, 99):02}"


def random_tables(rng):
    limits = [*sorted(rng.sample(range(5, 120), rng.randint(0, 3))), None]
    return [
        table(yen_and_sen(rng, 0, 3000), yen_and_sen(rng, 90, 200), limit, f"T{number}")
        for number, limit in enumerate(limits)
    ]


def random_discount(rng, number, option):
    sizes = [
        {"percent": yen_and_sen(rng, 0, rng.choice((9, 99)))},
        {"amount": rng.randint(1, 3000)},
    ]
    optional = {
        "cap": rng.randint(0, 1500),
        "rounding": "up",
        "base": rng.choice(("before_adjustment", "volumetric")),
        "at_zero_usage": False,
        "months": rng.sample(range(1, 13), 6),
        "first_months": rng.randint(1, 5),
    }
    terms = {key: value for key, value in optional.items() if rng.random() < 0.35}
    terms |= {"option": option} if option else {}
    return discount(f"D{number}", **rng.choices(sizes, (3, 1))[0], **terms)


def random_terms(rng):
    months = rng.sample(range(1, 13), 8)
    return {
        "tables": random_tables(rng),
        "seasons": [
            {"name": f"S{number}", "months": months[number::2], "tables": random_tables(rng)}
            for number in range(rng.randint(0, 2))
        ],
        "discounts": [
            random_discount(rng, number, option)
            for number, option in enumerate(["a", "b", *rng.choices(OPTIONS, k=rng.randint(0, 3))])
        ],
        "tax": {"percent": rng.choice((8, 10)), "prices": rng.choice(("with_tax", "before_tax"))},
        "charge": {"cut_to_yen": rng.choice(("sum", "each_part"))},
    }


def to_sen(yen, rounded=floor):
    return Fraction(rounded(yen * 100), 100)


def calculated(terms, first_had, *, month, days, usage, late, average, subsidy, option):
    """One regular bill's discounts and total. `first_had` keeps each discount's first month."""
    rate = 1 + Fraction(terms["tax"]["percent"], 100)
    before_tax = terms["tax"]["prices"] == "before_tax"
    adjustment = int((average - 50000) / Fraction(100)) * Fraction("0.081")
    adjustment = to_sen(adjustment if before_tax else adjustment * rate)
    subsidy = to_sen(subsidy / rate, ceil) if before_tax else subsidy

    share = Fraction(days, 30) if days < 25 or (days > 35 and not late) else 1
    in_season = [season for season in terms["seasons"] if month in season["months"]]
    tables = (in_season[0] if in_season else terms)["tables"]
    chosen = next(t for t in tables if "up_to" not in t or usage <= t["up_to"] * share)
    basic, price = to_sen(Fraction(chosen["basic"]) * share), Fraction(chosen["unit"])
    volumetric = (price + adjustment - subsidy) * usage
    by_part = terms["charge"]["cut_to_yen"] == "each_part"
    left = floor(basic) + floor(volumetric) if by_part else floor(basic + volumetric)

    bases = {"charge": left, "before_adjustment": basic + price * usage, "volumetric": volumetric}
    given = []
    for rule in terms["discounts"]:
        if rule.get("option", option) != option or month not in rule.get("months", [month]):
            continue
        if month - first_had.setdefault(rule["name"], month) >= rule.get("first_months", 99):
            continue
        exact = bases[rule.get("base", "charge")] * Fraction(rule.get("percent", 0)) / 100
        yen = rule.get("amount") or (ceil if rule.get("rounding") == "up" else floor)(exact)
        yen = min(yen, rule.get("cap", yen), left)
        if yen and (usage or rule.get("at_zero_usage", True)):
            given.append({"name": rule["name"], "amount": yen})
            left -= yen
    return given, floor(left * rate) if before_tax else left


def test_a_year_on_a_random_plan_is_billed_as_the_calculator_says():
    for seed in range(100):
        rng = Random(seed)
        terms, option, dial = random_terms(rng), rng.choice(OPTIONS), 1000
        events = [signup("2024-12-16", "heating", option=option, expected_usage=100)]
        last, expected, first_had = date(2024, 12, 15), [], {}
        for month in range(1, 13):
            day = date(2025, month, rng.randint(10, 20))
            usage, late = rng.choice((0, *rng.sample(range(150), 5))), rng.random() < 0.5
            average, subsidy = rng.randrange(30000, 99000, 10), rng.choice(("0", "15", "17.5"))
            dial += usage
            events.append(level_prices(f"{day:%Y-%m}", lng=average, subsidy_per_m3=subsidy))
            events.append(read(str(day), dial, delayed_by_retailer=late))
            figures = {"month": month, "days": (day - last).days, "usage": usage, "late": late}
            figures |= {"average": average, "subsidy": Fraction(subsidy), "option": option}
            expected.append(calculated(terms, first_had, **figures))
            if rng.random() < 0.3:
                option = rng.choice([other for other in OPTIONS if other != option])
                asked_on = day - timedelta(rng.choice((0, 1, 15)))
                events.append(event("option_change", str(asked_on), option=option))
            last = day
        rng.shuffle(events)

        view = view_under([plan(**terms)], *events)
        assert view["problems"] == [], seed
        assert [(bill["discounts"], bill["total"]) for bill in view["bills"]] == expected, seed
        assert all(b["discount"] == sum(d["amount"] for d in b["discounts"]) for b in view["bills"])
