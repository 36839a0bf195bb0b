"""Tables of fuel prices that read well, yet would misprice every bill of a month."""

import re

from handlers.files.readers.event_layout import Found
from handlers.files.rows import quoted
from handlers.files.tables.cells import plain
from handlers.files.tables.data_rows import Line
from handlers.files.tables.layout import Layout
from handlers.files.wording import FileError, Report, at
from lifecycle.interface.events import FuelPrices

_BILL_MONTH = re.compile("検針|請求|料金|適用|bill", re.IGNORECASE)
_TRADE = re.compile(
    r"貿易|通関|輸入|財務省|単月|価額|\bCIF\b|\bimports?\b|customs|trade stat",
    re.IGNORECASE | re.ASCII,
)
# The names under which the statistics list them. A retailer writes LNG and LPG.
_COMMODITY = re.compile("液化天然ガス|液化石油ガス")


def refuse_trade_statistics(layout: Layout[Found], around: list[str]) -> None:
    """Monthly import prices look just like the averages, unless the month is headed 検針月."""
    columns = {column.field: column for column in layout.columns}
    month = columns.get("bill_month")
    if "lng" not in columns or not month or _BILL_MONTH.search(plain(month.heading)):
        return
    signs = [text for text in (*around, *layout.header) if _TRADE.search(plain(text))]
    if sign := next(iter(signs or filter(_COMMODITY.search, layout.header)), None):
        raise FileError(at(layout.place, "prices.by_import_month", sign=quoted(sign)))
    layout.once("month", "prices.plain_month", column=month.label)


class PricesSeen:
    """A file gives one set of prices for a month, unless it is a list of events with ids."""

    def __init__(self, warn: Report) -> None:
        self._warn = warn
        self._seen: dict[str, tuple[Line[Found], FuelPrices, bool]] = {}

    def add(self, line: Line[Found], prices: FuelPrices, has_id: bool) -> None:
        month = prices.bill_month
        first, known, had_id = self._seen.get(month) or (line, prices, has_id)
        subsidies = {known.subsidy_per_m3, prices.subsidy_per_m3} - {None}
        if (known.lng, known.lpg) != (prices.lng, prices.lpg) or len(subsidies) > 1:
            in_one_list = had_id and has_id and first.layout is line.layout
            if not in_one_list or known.id == prices.id:
                raise FileError(at(line.place, "prices.twice", month=month, first=first.place))
            self._warn(at(line.place, "prices.replaces", month=month, first=first.place))
        elif month in self._seen and prices.subsidy_per_m3 is None:
            return
        self._seen[month] = line, prices, has_id
