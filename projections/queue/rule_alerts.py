"""The alerts that the rules raise, in words."""

from lifecycle.interface.views import AlertView
from lifecycle.journal.decisions import Alert, AlertCode

_WORDING: dict[AlertCode, str] = {
    "unusual_usage": "{found:,} m³ is far above the {expected:,} m³ expected; check the reading",
    "low_usage": "{found:,} m³ is far below the {expected:,} m³ expected; check the reading",
    "meter_stopped": "the meter has not moved for {found} periods or more; check that it works",
    "short_period": "only {found} days since the last regular read; check the date",
    "bill_month_repeated": "the bill month is not after that of the read before; check it",
    "issued_in_doubt": "{found:,} yen was issued under earlier rules; it would now be held: {why}",
    "history_changed": "another system billed this period; it came to {expected:,} yen and now "
    "to {found:,}, a difference of {difference:+,} yen that is not billed here",
    "fee_waived": "the termination fee of {found:,} yen was waived; check the reason",
    "unusual_fee": "a fee of {found:,} yen is over the usual {expected:,}; check the amount",
    "fee_repeated": "a second fee of the same kind on one day, of {found:,} yen; check it",
    "backdated": "it changed the plan of {found} issued bills, back to {date}; check the date",
    "far_ahead": "dated {date}, {found:,} days into a period that is not read; check the date",
    "long_suspension": "supply is stopped for {found:,} days; check the dates",
    "clawback_waits": "the S plan clawback is not billed yet, as {found} of its historical bills "
    "cannot be priced; send their fuel prices or readings",
}


def alert_view(contract: str, row: Alert) -> AlertView:
    message = _WORDING[row.code].format(
        date=row.date,
        found=row.found,
        expected=row.expected,
        difference=(row.found or 0) - (row.expected or 0),
        why=", ".join(row.reasons),
    )
    bill = f"{contract}-{row.bill}" if row.bill else None
    return AlertView(
        contract, row.key, row.code, message, row.date, bill, row.event, row.found, row.expected
    )
