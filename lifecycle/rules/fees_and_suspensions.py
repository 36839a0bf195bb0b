"""What rides on a bill without closing a period: service fees and supply suspensions."""

from itertools import groupby

from msgspec.structs import replace

from lifecycle.dates import DAY
from lifecycle.interface.events import ServiceFee, SupplySuspension
from lifecycle.pricing.period import Fee, Outage
from lifecycle.rules.state import Run
from lifecycle.wording import Sentence


def add_fee(run: Run, event: ServiceFee) -> None:
    """Add a service fee to the open period, or list why it cannot be charged."""
    tariff = run.tariff(event.date)
    rule = tariff.service_fees
    listed = next((kind for kind in rule.kinds if kind.kind == event.kind), None) if rule else None
    if rule is None or listed is None:
        run.outcome.refuse(
            event,
            "fee_not_on_plan",
            Sentence("stored.problem.fee_not_on_plan", plan=tariff.id, kind=event.kind),
        )
        return
    amount = event.amount if listed.amount is None else listed.amount
    if amount is None:
        run.outcome.refuse(
            event, "amount_required", Sentence("stored.problem.amount_required", kind=event.kind)
        )
    elif event.amount not in (None, amount):
        message = Sentence(
            "stored.problem.amount_differs",
            kind=event.kind,
            amount=amount,
            plan=tariff.id,
            given=event.amount,
        )
        run.outcome.refuse(event, "amount_differs", message)
    else:
        fee = Fee(event.id, event.kind, event.date, tariff.id, amount, rule.once_a_bill)
        if listed.amount is None and amount > tariff.holds.usual_fee:
            run.alert(event, "unusual_fee", amount, tariff.holds.usual_fee)
        if not fee.once_a_bill and any(replace(f, event=event.id) == fee for f in run.supply.fees):
            run.alert(event, "fee_repeated", amount)
        run.supply.fees += (fee,)


def bill_fees_alone(run: Run) -> None:
    """Make a bill of each day's fees that come after the last period."""
    supply = run.supply
    for day, fees in groupby(supply.fees, key=lambda fee: fee.date):
        period = supply.period_of_no_days(day)
        period.fees = tuple(fees)
        period.historical = supply.is_billed_elsewhere(day, day)
        run.outcome.periods.append(period)
    supply.fees = ()


def add_outage(run: Run, event: SupplySuspension) -> None:
    """Note the days on which supply was stopped, and alert if that needs a look."""
    run.supply.outages += (Outage(event.id, event.date + DAY, event.resumed_on),)
    tariff, days = run.tariff(event.date), (event.resumed_on - event.date).days
    if days > tariff.holds.far_ahead_days:
        run.alert(event, "long_suspension", days)
    if days and tariff.suspension is None:
        run.alert(event, "suspension_ignored", days)
