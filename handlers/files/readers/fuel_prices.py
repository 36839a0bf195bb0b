"""Tables of fuel prices that read well, yet would misprice every bill of a month."""

import re

from handlers.files.faults import FileError, Report, at
from handlers.files.readers.event_layout import Found
from handlers.files.rows import quoted
from handlers.files.tables.cells import plain
from handlers.files.tables.data_rows import Line
from handlers.files.tables.layout import Layout
from lifecycle.interface.events import FuelPrices

_BILL_MONTH = re.compile("検針|請求|料金|適用|bill", re.IGNORECASE)
_TRADE = re.compile(
    r"貿易|通関|輸入|財務省|単月|価額|\bCIF\b|\bimports?\b|customs|trade stat",
    re.IGNORECASE | re.ASCII,
)
_AS_SOURCE = re.compile("より|出典|出所|基づ|3[かカヶケ]月|source|3-month|three", re.IGNORECASE)
# The names under which the statistics list them. A retailer writes LNG and LPG.
_COMMODITY = re.compile("液化天然ガス|液化石油ガス")


def refuse_trade_statistics(layout: Layout[Found], around: list[str]) -> None:
    """Refuse monthly import prices, which look just like the averages but for the words around."""
    columns = {column.field: column for column in layout.columns}
    month = columns.get("bill_month")
    if "lng" not in columns or not month:
        return
    signs = [text for text in (*around, *layout.header) if _TRADE.search(plain(text))]
    if _BILL_MONTH.search(plain(month.heading)):
        # Averages may name the statistics as their source, and then say so.
        if sign := next((text for text in signs if not _AS_SOURCE.search(plain(text))), None):
            layout.once("monthly", "price_file.may_be_monthly", sign=quoted(sign))
        return
    if sign := next(iter(signs or filter(_COMMODITY.search, layout.header)), None):
        raise FileError(at(layout.place, "price_file.by_import_month", sign=quoted(sign)))
    layout.once("month", "price_file.plain_month", column=month.label)


class PricesSeen:
    """Refuses a second set of prices for a month, unless the file is a list of events with ids."""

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
                raise FileError(at(line.place, "price_file.twice", month=month, first=first.place))
            self._warn(at(line.place, "price_file.replaces", month=month, first=first.place))
        elif month in self._seen and prices.subsidy_per_m3 is None:
            return
        self._seen[month] = line, prices, has_id
