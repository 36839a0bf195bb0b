from handlers.usecases.closing import CloseMonth
from handlers.usecases.reference.tariffs import PublishTariff
from projections.months.report import month_report
from tests.support.changes import make
from tests.support.events import prices, publish, read, signup
from tests.support.plans import edited


async def test_the_subsidy_is_reported_with_tax_on_a_plan_priced_before_tax(store):
    await make(store, PublishTariff(edited("general", id="net", tax={"prices": "before_tax"}).text))
    await publish(store, prices("2025-06", subsidy_per_m3="15"), signup(plan="net"))
    await publish(store, read("2025-06-10", 1030))
    await make(store, CloseMonth("2025-06"))
    await publish(store, signup(plan="net", contract="2"), read("2025-06-10", 1020, contract="2"))
    report = await month_report(store, "2025-06")
    tables = report.fixed, *(each.figures for each in report.adjustments), report.today
    assert [table.total.subsidy for table in tables] == [15 * 30, 15 * 20, 15 * 50]
