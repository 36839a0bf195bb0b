"""Cooling-off (クーリング・オフ): the contract is undone, so its gas is shown and not charged."""

from lifecycle.interface.events import MoveOut
from lifecycle.rules.state import Run


def cool_off(run: Run, event: MoveOut) -> None:
    """Take back the contract's codes and fees. Billing then charges none of its periods."""
    supply, outcome = run.supply, run.outcome
    outcome.need_history()
    outcome.cooled_off = True
    outcome.code_terms.clear()
    supply.fees = ()
    for period in outcome.periods:
        period.fees = period.clawbacks = ()
        period.termination_fee = 0
    # The CRM checks the 8 days, but the wrong reason on an old contract would forgo all its bills.
    days = (event.date - supply.first_day).days
    if days > run.tariff(event.date).holds.cooling_off_days:
        run.alert(event, "late_cooling_off", days)
