"""A file can be mended or taken back.

On the general plan, 30 m³ is 1,023 + 157.73 × 30 = 5,754 yen; 45 m³ is 8,120 and 50 m³ is 8,909.
"""

import json
from contextlib import contextmanager

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from handlers import clock
from handlers.files import read_events
from handlers.usecases.changes.approving import approve
from handlers.usecases.changes.changing import (
    AwaitingApprovalError,
    StalePreviewError,
    carry_out,
    plan_change,
)
from handlers.usecases.changes.policy import SetPolicy
from handlers.usecases.changes.signature import Signature
from handlers.usecases.publishing.mending import Mending
from handlers.usecases.publishing.publish_now import PublishNow, import_id
from handlers.usecases.publishing.review import Publication
from handlers.usecases.publishing.sending import check_rows
from handlers.usecases.publishing.spool import Spool
from handlers.usecases.publishing.undoing import UndoImport
from handlers.usecases.queue.keeping import Keep
from lifecycle import parse_event
from lifecycle.errors import RefusedError
from lifecycle.reference import shipped_reference
from lifecycle.rules.fold import fold
from projections.audit.imports import list_imports
from projections.audit.verifying import verify
from projections.queue.items import QueueFilter
from projections.queue.listing import queue_page
from tests.support.changes import make
from tests.support.events import AP, event, outbox, prices, publish, read, signup, stored
from tests.support.postgres import on_both_databases

CLERK = Signature("clerk", "June")
HEADER = "contract,date,reading\n"


def reads(day="2025-06-10", **readings):
    return HEADER + "".join(f"{name},{day},{value}\n" for name, value in readings.items())


class Office:
    def __init__(self, store, folder):
        self.store, self.folder, self.spools = store, folder, []

    async def change(self, text, name="f.csv", **options):
        path, spool = self.folder / name, Spool()
        self.spools.append(spool)
        path.write_text(text, "utf-8")
        rows = read_events(path, name=name, plans={}, warn=lambda _: None)
        await check_rows(self.store, rows, spool)
        origin = await import_id(self.store, name, spool, CLERK.who)
        return PublishNow(
            Publication(id=origin, name=name, spool=spool), **{"wait": True} | options
        )

    async def send(self, text, name="f.csv", **options):
        return await carry_out(self.store, await self.change(text, name, **options), CLERK)

    async def undo(self, name):
        found = next(each for each in await list_imports(self.store, 9) if each.file == name)
        return await make(self.store, UndoImport(found.id))

    async def totals(self, names):
        views = [await stored(self.store, name) for name in names]
        return [sum(bill.get("total", 0) for bill in view["bills"]) for view in views]

    async def queued(self, kind):
        return (await queue_page(self.store, QueueFilter(kind), clock.today())).items


@pytest.fixture
async def office(store, tmp_path):
    months = [prices(f"2025-0{month}") for month in (6, 7, 8)]
    await publish(store, *months, *(signup(contract=name) for name in "ABC"))
    office = Office(store, tmp_path)
    yield office
    for spool in office.spools:
        spool.close()


def rows_shown(done):
    (table,) = done.plan.tables
    return [(row["place"], row["old_values"], row["new_values"]) for row in table.rows]


@on_both_databases
async def test_a_file_that_was_undone_and_mended_is_named_and_then_restored(store, office):
    await office.send(reads(A=1030, B=1030, C=1050), "wrong.csv")
    await office.undo("wrong.csv")
    assert await office.totals("ABC") == [0, 0, 0]

    plain = await office.send(reads(A=1030, B=1030, C=1030))
    assert "2 rows equal events that were retracted" in str(plain.plan.notes[0])
    assert [place for place, *_ in rows_shown(plain)] == ["f.csv, line 2", "f.csv, line 3"]
    assert await office.totals("ABC") == [0, 0, 5754]

    for _ in range(2):
        await office.send(reads(A=1030, B=1030, C=1030), "again.csv", replace=True)
        assert await office.totals("ABC") == [5754] * 3
    listed = [(i.file, i.difference, i.undone_by) for i in await list_imports(store, 9)]
    assert listed[:2] == [("again.csv", 11508, None), ("f.csv", 5754, None)]
    assert (listed[2][:2], bool(listed[2][2])) == (("wrong.csv", 2 * 5754 + 8909), True)
    assert (await verify(store)).findings == []


@pytest.mark.parametrize("sent_without_first", [False, True])
async def test_the_true_file_replaces_a_stale_one_with_one_correction_for_each_bill(
    store, office, sent_without_first
):
    await office.send(reads(A=1045, B=1045))
    await office.send(reads("2025-07-10", A=1045, B=1045))
    true = reads("2025-07-10", A=1090, B=1090)
    if sent_without_first:
        named = await office.send(true)
        assert "2 rows conflict" in str(named.plan.notes[0])
        assert await office.totals("AB") == [8120 + 704] * 2

    done = await office.send(true, replace=True)

    assert rows_shown(done)[0] == ("f.csv, line 2", {"reading": 1045}, {"reading": 1090})
    assert (done.plan.effect.increases, done.result.effect.corrected) == (2 * (8120 - 704), 2)
    assert await office.totals("AB") == [2 * 8120] * 2
    assert len(await outbox(store, "bill_corrected", "bill_withdrawn", "bill_held")) == 2
    assert await office.queued("problem") == []


async def test_two_months_a_refused_read_a_reused_id_and_a_signup_are_replaced(store, office):
    with_ids = "id,contract,date,reading\nr1,C,2025-06-10,{}\n"
    await office.send(reads(A=1500, B=900) + "A,2025-07-10,1530\n")
    await office.send(with_ids.format(1050))

    await office.send(reads(A=1030, B=1030) + "A,2025-07-10,1060\n", replace=True)
    assert await office.totals("AB") == [2 * 5754, 5754]
    for reading, total in ((1030, 5754), (1045, 8120), (1050, 8909), (1030, 5754)):
        await office.send(with_ids.format(reading), replace=True)
        assert await office.totals("C") == [total]
    opened = f"contract,date,plan,opening,reading\nB,2025-05-11,{AP},switch,1000"
    await office.send(opened, replace=True)

    assert await office.totals("B") == [6109]  # 1,431 + 155.94 × 30
    assert await office.queued("problem") == []
    assert (await verify(store)).findings == []


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.booleans(), st.tuples(*[st.integers(0, 2)] * 2)), min_size=1, max_size=6)
)
def test_after_any_files_the_one_that_replaces_last_is_what_counts(files):
    reference = shipped_reference()
    events = [parse_event(json.dumps(signup()))]
    for replaces, extra in [*files, (True, files[0][1])]:
        readings = {"2025-06-10": 1030 + 40 * extra[0], "2025-07-10": 1120 + extra[1]}
        rows = [parse_event(json.dumps(read(d, r, id=f"{d}:{r}"))) for d, r in readings.items()]
        retractions = Mending(events, rows, reference, clock.today()).retractions
        events += [row for row in rows if row not in events] + (retractions if replaces else [])
    outcome = fold(events, reference)
    june, july = readings.values()
    assert [period.usage for period in outcome.periods] == [june - 1000, july - june]
    assert outcome.problems == Mending(events, rows, reference, clock.today()).retractions == []


async def test_rows_of_one_file_and_fees_of_one_day_never_replace_each_other(office):
    await office.send(reads(A=1030) + "A,2025-06-10,1031\n", replace=True)
    assert [item.cause for item in await office.queued("problem")] == ["conflict"]
    fee = "contract,date,kind,amount\nB,2025-06-01,other_document,{}"
    await office.send(fee.format(330))
    done = await office.send(fee.format(440), replace=True)
    assert (done.plan.work.review.counts, done.plan.work.rows.retractions) == ({"beside": 1}, {})


@pytest.mark.parametrize("a_came_before", [False, True])
async def test_undoing_a_replacement_brings_back_only_what_nothing_later_replaced(
    office, a_came_before
):
    await office.send(reads(A=1050, B=1050, C=1050), "first.csv")
    if a_came_before:
        await office.send(reads(A=1045))
    await office.send(reads(A=1045, B=1045), "second.csv", replace=True)
    await office.send(reads(A=1030), "third.csv", replace=True)

    await office.undo("second.csv")
    assert (await office.totals("ABC"), await office.queued("problem")) == ([5754, 8909, 8909], [])
    await office.undo("first.csv")
    assert await office.totals("ABC") == [5754, 0, 0]


async def test_an_undone_file_is_not_revived_by_undoing_the_one_that_replaced_it(office):
    await office.send(reads(A=1050), "first.csv")
    await office.send(reads(A=1045), "second.csv", replace=True)
    for name in ("first.csv", "second.csv", "second.csv"):
        await office.undo(name)
    assert await office.totals("A") == [0]


async def test_undo_takes_back_prices_and_spares_what_the_file_only_repeated(store, office):
    await office.send(reads(A=1030), "reads.csv")
    mixed = "type,contract,date,reading,bill_month,lng,lpg\nfuel_prices,,,,2025-06,91000,95000\n"
    mixed += "meter_read,A,2025-06-10,1030,,,\nmeter_read,B,2025-06-10,1030,,,\n"
    await office.send(mixed, "mixed.csv")
    dearer = await office.totals("AB")
    assert dearer[0] == dearer[1] > 5754

    await office.undo("mixed.csv")
    assert await office.totals("AB") == [5754, 0]
    await office.send(mixed, "mixed.csv", replace=True)
    assert await office.totals("AB") == dearer


@on_both_databases
async def test_an_import_that_nobody_waited_for_has_its_yen_once_applied(store, office):
    await office.send(reads(A=1030, B=1045), wait=False)
    await publish(store, read("2025-06-10", 1030, contract="C"))
    (found,) = await list_imports(store, 9)
    assert (found.by, found.accepted, found.bills, found.difference) == ("clerk", 2, 2, 5754 + 8120)


@pytest.mark.parametrize(("kept", "total"), [(0, 8909), (1, 5754)])
async def test_a_conflict_shows_both_sides_and_either_can_be_kept(store, office, kept, total):
    await office.send(reads(A=1050), "route.csv")
    await publish(store, read("2025-06-10", 1030, contract="A"))
    (item,) = await office.queued("problem")
    shown = [(side.values["reading"], side.file, side.stands) for side in item.sides]
    assert shown == [(1050, "route.csv", True), (1030, None, False)]

    assert [await make(store, Keep("A", item.sides[kept].event)) for _ in "12"] == [1, 0]
    assert (await office.totals("A"), await office.queued("problem")) == ([total], [])


async def test_a_rejected_row_names_its_place_and_goes_when_it_is_mended(office):
    await office.send(HEADER + "A,2025-06-10,1O30\nB,2025-06-31,1030\nC,2099-06-10,1030\n")
    letters = await office.queued("dead_letter")
    places = sorted((item.contract, item.place) for item in letters)
    assert places == [("A", "f.csv, line 2"), ("B", "f.csv, line 3"), ("C", "f.csv, line 4")]

    await office.send(reads("2025-07-10", A=1060, B=1060))
    assert len(await office.queued("dead_letter")) == 3
    done = await office.send(reads(A=1030, B=1030, C=1030), "mended.csv")
    assert (done.result.sent.mended, await office.queued("dead_letter")) == (3, [])


@pytest.mark.parametrize(
    ("homes", "unmoved", "vacant", "is_doubtful"),
    [(20, 11, 0, True), (20, 10, 0, False), (19, 19, 0, False), (20, 20, 10, False)],
)
async def test_reads_that_mostly_stand_still_are_published_only_once_checked(
    store, office, homes, unmoved, vacant, is_doubtful
):
    june = {f"H{n}": 1000 if n < vacant else 1030 for n in range(homes)}
    opened = [signup(contract=name) for name in june]
    await publish(store, *opened, *(read("2025-06-10", v, contract=c) for c, v in june.items()))
    july = {c: v if n < unmoved else v + 30 for n, (c, v) in enumerate(june.items())}
    text = reads("2025-07-10", **july)
    if is_doubtful:
        with pytest.raises(RefusedError, match="11 of this file's 20 bills would be for 0 m³"):
            await office.send(text, wait=False)
    done = await office.send(text, checked=is_doubtful)
    assert done.result.effect.issued == homes


async def test_a_replacement_or_a_history_that_stands_still_is_doubtful_too(store, office):
    names = [f"H{n}" for n in range(20)]
    await publish(store, *(signup(contract=name) for name in names))
    june, july = reads(**dict.fromkeys(names, 1030)), "2025-07-10"
    await office.send(june + reads(july, **dict.fromkeys(names, 1060)).removeprefix(HEADER))
    with pytest.raises(RefusedError, match="--checked"):
        await office.send(reads(july, **dict.fromkeys(names, 1030)), replace=True)


@pytest.mark.parametrize(
    ("text", "because"),
    [
        (reads(A=1030, B=1030), ["yen"]),
        ("検針月,LNG,LPG,確認済\n2025/9,190000,95000,○", ["prices"]),
        ("契約番号,解約日,解約理由,解約金免除\nA,2025/6/1,解約,災害", ["waiver"]),
    ],
)
async def test_a_guarded_file_waits_whole_for_a_second_person(store, office, text, because):
    await make(store, SetPolicy(on=True, over_yen=10_000))
    before = len(await outbox(store))
    requests = []
    for _ in range(2):
        with pytest.raises(AwaitingApprovalError) as waiting:
            await office.send(text)
        requests.append(waiting.value.approval)
    assert (requests[0].because, requests[1], len(await outbox(store))) == (
        because,
        requests[0],
        before,
    )

    done = await approve(store, requests[0].id, Signature("manager", "seen"))

    line = store.actions.entries[-1]
    assert (done.result.stage, done.result.outcome.accepted) == ("done", len(text.splitlines()) - 1)
    assert (line.actor, line.item.details["approved_by"]) == ("clerk", "manager")
    assert (await office.send(text)).result.sent.accepted == 0  # known rows need nobody


@contextmanager
def stale_if(expected):
    if expected:
        with pytest.raises(StalePreviewError):
            yield
    else:
        yield


@pytest.mark.parametrize(("homes", "fees", "stale"), [(2, 0, False), (200, 1, True)])
async def test_even_a_large_file_does_just_what_was_shown(store, office, homes, fees, stale):
    names = [f"H{n}" for n in range(homes)]
    await publish(store, *(signup(contract=name, plan="earth-gas-tokyo") for name in names))
    change = await office.change(reads(**dict.fromkeys(names, 1030)), preview=True)
    shown = await plan_change(store, change)
    fee = {"kind": "other_document", "amount": 330}
    await publish(store, *(event("service_fee", "2025-06-01", c) | fee for c in names[:fees]))
    with stale_if(stale):
        await carry_out(store, change, CLERK, shown.effect.fingerprint)
    assert len(await outbox(store, "bill_issued")) == (0 if stale else homes)


def test_the_command_names_what_it_left_standing_and_replaces_it_when_told(cli, tmp_path):
    start = cli.file("start.jsonl", [prices("2025-06"), signup(contract="A"), signup(contract="B")])
    (tmp_path / "wrong.csv").write_text(reads(A=1030, B=1050))
    (tmp_path / "f.csv").write_text(reads(A=1030, B=1030).replace("reading", "値"), "utf-8")
    cli("publish", start, "wrong.csv", "--wait")
    mended = "publish", "f.csv", "--column", "値=reading", "--wait"

    plain = cli(*mended)
    assert plain.stdout.startswith("1 accepted, 1 duplicate")
    assert "f.csv, line 3: conflict: B meter_read 2025-06-10 reading 1030, but" in plain.stderr
    assert "--replace" in plain.stderr
    assert cli.json(*mended, "--replace")["effect"]["difference"] == 5754 - 8909

    latest = cli.json("imports", "--limit", 1)["id"]
    assert "--yes" in cli("imports", "undo", latest, status=1).stderr
    assert cli.json("imports", "undo", latest, "--yes")["effect"]["difference"] == 8909 - 5754
