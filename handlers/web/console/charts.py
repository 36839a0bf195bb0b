"""Geometry for bar charts. Across is in per cent, so that text keeps its size on any screen."""

from collections import defaultdict
from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

from handlers.web.console.phrases import PagePhrases
from handlers.web.console.rendering import link
from lifecycle.dates import shift_month
from lifecycle.interface.views import BillView, TotalsView

SERIES_COLOURS = 8
_MOST_BARS = 24
_FEWEST_SLOTS = 8
_MOST_LABELS = 12


class Part(NamedTuple):
    style: str
    value: int
    title: str


class Bar(NamedTuple):
    month: str
    href: str
    parts: list[Part]


class Column(NamedTuple):
    bar: Bar
    left: str
    middle: str
    label_rank: int  # 0: no label; 1: on wide screens; 2: always
    boxes: list[tuple[Part, int, int]]  # each with its top and height


class Chart(NamedTuple):
    height: int
    bar_width: str
    columns: list[Column]
    grid: list[tuple[int, int]]  # a value, and how far down it is


def percent(part: int, whole: int) -> str:
    hundredths = part * 10_000 // whole
    return f"{hundredths // 100}.{hundredths % 100:02}%"


def totals_chart(t: PagePhrases, totals: Sequence[TotalsView], styles: dict[str, str]) -> Chart:
    """The yen billed in each month, stacked by plan."""
    parts: dict[str, list[Part]] = defaultdict(list)
    for row in totals:
        title = f"{row.bill_month} {t.plan(row.plan)}: {t.yen(row.total)}"
        parts[row.bill_month].append(Part(styles[row.plan], row.total, title))
    months = [shift_month(max(parts), -n) for n in reversed(range(_MOST_BARS))]
    shown = [month for month in months if month >= min(parts)]
    return _chart([Bar(m, link("/records/bills", month=m), parts[m]) for m in shown], 220)


def bill_charts(t: PagePhrases, bills: Sequence[BillView], styles: dict[str, str]) -> list[Chart]:
    """Two charts of a contract's bills, yen and then m³, over the same columns."""
    yen, usage = [], []
    for bill in bills[-_MOST_BARS:]:
        href, month = link("/bill", contract=bill.contract, id=bill.id), bill.bill_month
        charged, style = [], "held"
        if isinstance(bill.total, int):
            charged.append(Part(styles[bill.plan], bill.total, f"{month} {t.yen(bill.total)}"))
            style = "usage"
        used = bill.usage or 0
        yen.append(Bar(month, href, charged))
        usage.append(Bar(month, href, [Part(style, used, f"{month} {used:,} m³")]))
    return [_chart(yen, 150), _chart(usage, 90)]


def _chart(bars: Sequence[Bar], height: int) -> Chart:
    tallest = max(sum(max(part.value, 0) for part in bar.parts) for bar in bars)
    step = _grid_step(tallest, height // 40)
    top = max(ceil(tallest / step), 1) * step
    slots = 10 * max(len(bars), _FEWEST_SLOTS)
    label_every = ceil(len(bars) / _MOST_LABELS)
    columns = []
    for n, bar in enumerate(bars):
        column = Column(
            bar=bar,
            left=percent(10 * n + 2, slots),
            middle=percent(10 * n + 5, slots),
            label_rank=_label_rank(len(bars) - 1 - n, label_every),
            boxes=_stacked(bar.parts, top, height),
        )
        columns.append(column)
    grid = [(value, height - value * height // top) for value in range(0, top + 1, step)]
    return Chart(height, percent(6, slots), columns, grid)


def _label_rank(from_last: int, label_every: int) -> int:
    if from_last % label_every:
        return 0
    return 1 if from_last % (3 * label_every) else 2


def _stacked(parts: Sequence[Part], top: int, height: int) -> list[tuple[Part, int, int]]:
    boxes, below = [], 0
    for part in parts:
        above = below + max(part.value, 0)
        high, low = above * height // top, below * height // top
        boxes.append((part, height - high, high - low))
        below = above
    return boxes


def _grid_step(tallest: int, most_lines: int) -> int:
    """The gap between grid lines: the least of 1, 2, 5, 10, 20... that `most_lines` can cover."""
    steps = (digit * 10**power for power in range(len(str(tallest)) + 1) for digit in (1, 2, 5))
    return int(next(step for step in steps if step * most_lines >= tallest))


def plan_styles(plans: Sequence[str]) -> dict[str, str]:
    """The CSS class of each plan, so that it has the same colour on every page."""
    return {plan: f"series-{n % SERIES_COLOURS}" for n, plan in enumerate(sorted(plans))}
