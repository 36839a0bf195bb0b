"""Views and explanations, laid out for people at 80 columns."""

from handlers import clock
from handlers.cli.output import print_table, say
from lifecycle.explain.lines import Explanation, Words
from lifecycle.interface.limits import CODES_AHEAD
from lifecycle.interface.views import BillView, ContractView, PrimeCodeView
from lifecycle.reference import Reference
from lifecycle.wording import Language, Phrases
from projections.contracts.upcoming import upcoming


def plan_name(reference: Reference, plan: str | None) -> str:
    versions = reference.tariffs.get(plan or "")
    return f"{versions[0].name} ({plan})" if versions else plan or "no plan yet"


class PlanPhrases(Phrases):
    """English phrases that name a plan as its tariff does, with its id."""

    def __init__(self, reference: Reference) -> None:
        super().__init__("en")
        self._reference = reference

    def plan(self, plan: str) -> str:
        return plan_name(self._reference, plan)


def show_contract(view: ContractView, reference: Reference) -> None:
    ending = view.termination
    ahead = ending if ending and ending.date > clock.today() else None
    status = f"ending on {ahead.date}" if ahead else view.status
    say(f"{view.contract}: {status}, {plan_name(reference, view.plan)}", "bold")
    if view.customer or view.supply_point:
        say(f"Customer {view.customer or '-'}, supply point {view.supply_point or '-'}")
    if view.option:
        say(f"Option {view.option}")
    for sentence in upcoming(view, reference, clock.today()):
        say(PlanPhrases(reference).worded(sentence), "yellow")
    if view.parked:
        say(f"Parked: {view.parked}", "red")
    if len(view.plans) > 1:
        rows = ((p.start, plan_name(reference, p.plan), p.cause) for p in view.plans)
        print_table("Plans", ["From", "~Plan", "Because of"], rows)
    terms = ((term.start, term.end, term.fee_free_from) for term in view.terms)
    print_table("Terms", ["From", "To", "Fee-free from"], terms)
    show_bills("Bills", view.bills)
    codes = ((code.term_start, _code_status(code), code.ref) for code in view.prime_codes)
    print_table("Prime codes", ["Term from", "~Status", "Reference"], codes)
    fallbacks = ((f.confirmed_on, f.effective_on, f.from_plan, f.to_plan) for f in view.fallbacks)
    print_table("Fallbacks", ["Confirmed", "Effective", "~From", "~To"], fallbacks)
    problems = ((problem.event, problem.code, problem.message) for problem in view.problems)
    print_table("Problems", ["~Event", "Code", "~Why"], problems)
    alerts = ((alert.date, alert.key, alert.message) for alert in view.alerts)
    print_table("Alerts", ["Date", "~Alert", "~Why"], alerts)
    if ending:
        fee = f"none ({ending.waived_because})" if ending.waived_because else f"{ending.fee:,} yen"
        say()
        when = "Ending on" if ahead else "Ended"
        say(f"{when} {ending.date} ({ending.reason}). 期中解約金: {fee}")


def _code_status(code: PrimeCodeView) -> str:
    if code.status == "owed" and code.term_start > (last := clock.today() + CODES_AHEAD):
        return f"owed, waiting: its term begins after {last}"
    return f"{code.status}, waiting: {code.waits_for}" if code.waits_for else code.status


def show_bills(title: str, bills: list[BillView]) -> None:
    columns = ["From", "To", "Month", ">m³", ">Yen", "Due", "~Notes"]
    print_table(title, columns, map(_bill_row, bills))


def _bill_row(bill: BillView) -> tuple[object, ...]:
    period = bill.start, bill.end, bill.bill_month, bill.usage
    notes = [name for name in ("historical", "estimated", "prorated") if getattr(bill, name)]
    if isinstance(bill.credit_reason, str):
        notes.append(f"credit: {bill.credit_reason}")
    if bill.held_because:
        notes += bill.held_for
        if bill.historical:
            return *period, None, None, notes
        if isinstance(bill.usual_usage, int):
            notes.append(f"usually {bill.usual_usage:,} m³")
        if isinstance(bill.total_if_issued, int):
            notes.append(f"{bill.total_if_issued:,} yen if issued")
        return *period, "held", None, notes
    charges = {"fees": bill.service_fees, "clawback": bill.clawback, "解約金": bill.termination_fee}
    notes += [f"{name} {yen:,}" for name, yen in charges.items() if yen]
    notes += [f"revision {bill.revision}"] if bill.revision not in (0, 1) else []
    return *period, bill.total, None if bill.historical or bill.credit else bill.due_on, notes


def show_explanation(explanation: Explanation, language: Language) -> None:
    words = Words(language)
    say(f"{explanation.title}: {explanation.plan_name}", "bold")
    say(words("word.tariff", document=explanation.document, version=explanation.tariff_version))
    assumptions: dict[str, int] = {}
    for line in explanation.lines:
        sources = [f"{words('word.clause')} {line.clause}"] if line.clause else []
        if line.assumed:
            number = assumptions.setdefault(line.assumed, len(assumptions) + 1)
            sources.append(f"{words('word.assumed')} [{number}]")
        if line.events:
            sources.append(f"{words('word.events')} {', '.join(line.events)}")
        say(f"{line.label}: {line.value}", "bold", 2)
        rounding = words("aside", text=line.rounding) if line.rounding else ""
        say(line.formula + rounding, indent=4)
        if sources:
            say("; ".join(sources), "dim", 4)
    for comparison in explanation.comparisons:
        say(comparison.summary, "bold", 2)
        for cause in comparison.causes:
            if cause.yen:
                yen = words("yen.signed", yen=cause.yen)
                say(f"{cause.label}: {yen}{words('aside', text=cause.text)}", indent=4)
    for text, number in assumptions.items():
        # Japanese has no spaces to wrap at, so one here would leave the number alone on its line.
        say(f"[{number}]{'' if language == 'ja' else ' '}{text}", "dim", 2)
