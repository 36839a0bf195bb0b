"""`reconcile`: whatever the store has lost, a CRM that follows the manual ends with our yen."""

from random import Random

import pytest

from handlers import clock
from handlers.streams.batch import BatchLimits
from handlers.streams.partition_consumer import PartitionConsumer
from handlers.usecases.changes.changing import plan_change
from handlers.usecases.reconciling import reconcile as reconciling
from lifecycle.errors import InvalidEventError
from lifecycle.store.redis import keys
from projections.audit.verifying import verify
from projections.lists.listings import Filter
from projections.lists.queries import monthly_totals
from projections.queue.tasks import due_tasks
from tests.faults.load import FAULTS
from tests.handlers.maintenance.crm import MONEY, World
from tests.lifecycle.store.test_faults import dumped, roll_back
from tests.support.changes import make
from tests.support.database import query
from tests.support.events import AP, event, prices, publish, read, signup, stored

# On `general` at the usual prices 30 m³ is 5,754 yen and 31 m³ is 5,912. A subsidy of 8 yen a m³
# takes 240 off the first, and one of 10 takes 300.
JUNE = "C-1-20250511"
READ = read("2025-06-10", 1030)
HEADER = b"contract,bill,revision,total\n"


def subsidy(yen, month="2025-06"):
    return prices(month, id=f"subsidy-{month}-{yen}", subsidy_per_m3=str(yen), confirmed=True)


def retraction(of):
    contract, name = of["contract"], of["id"]
    return event("retraction", "2025-09-01", contract, id=f"not-{name}", retracts=name)


def money(messages):
    return [(m["id"], m["type"], m["difference"]) for m in messages if m["type"] in MONEY]


@pytest.fixture
async def world(store, settings, client):
    async with World(store, settings, client) as world:
        await world.publish(prices("2025-06"), prices("2025-07"), signup())
        world.saved = await world.back_up()
        yield world
        assert (await verify(world.store)).findings == []


async def test_a_correction_after_a_restore_is_not_skipped_as_seen(world):
    await world.publish(READ)
    await world.publish(subsidy(8))
    await world.restore(world.saved)
    await world.publish(READ, subsidy(8))  # so r1 is now the corrected amount
    assert list(await due_tasks(world.store)) == ["reconcile"]

    await world.reconcile()
    assert money(await world.deliver()) == [(f"{JUNE}/r3", "bill_corrected", 0)]
    assert await due_tasks(world.store) == {}
    assert money(await world.publish(subsidy(10))) == [(f"{JUNE}/r4", "bill_corrected", -60)]
    assert world.crm.totals == await world.billed() == {JUNE: 5754 - 300}


async def test_a_crm_that_is_already_wrong_is_put_right_once_and_our_totals_stay(world):
    await world.publish(READ)
    await world.restore(world.saved)
    await world.publish(read("2025-06-10", 1031))
    old_export = world.crm.export()
    plan = await plan_change(world.store, await world.change())
    assert (plan.effect.increases, plan.effect.decreases, await world.deliver()) == (158, 0, [])

    for _ in range(2):
        await world.reconcile(old_export)
        assert money(await world.deliver()) == [(f"{JUNE}/r2", "bill_corrected", 158)]
    assert world.crm.totals == {JUNE: 5912}
    assert (await plan_change(world.store, await world.change())).idle
    (june,) = await monthly_totals(world.store, Filter())
    assert (june.total, june.corrections_total) == (5912, 0)
    assert (await stored(world.store))["bills"][0]["revision"] == 2

    assert money(await world.publish(retraction(READ))) == [
        (f"{JUNE}/r2-withdrawn", "bill_withdrawn", -5912)
    ]


async def test_a_bill_that_is_held_here_is_withdrawn_there_until_it_is_issued(world):
    await world.publish(prices("2025-08"), READ, read("2025-07-10", 1060), read("2025-08-10", 1090))
    await world.restore(world.saved)
    await world.publish(READ, read("2025-07-10", 1060), read("2025-08-10", 1090))

    await world.reconcile()
    assert money(await world.deliver()) == [("C-1-20250711/r2-withdrawn", "bill_withdrawn", -5754)]
    assert money(await world.publish(prices("2025-08"))) == [
        ("C-1-20250711/r3", "bill_corrected", 5754)
    ]


async def test_bills_that_only_the_crm_holds_are_listed_and_stay_right_if_they_come_back(world):
    other = [signup(contract="C-2"), read("2025-06-10", 1030, contract="C-2")]
    await world.publish(READ, *other)
    await world.restore(world.saved)

    found = await world.reconcile(world.crm.export() + b"C-1,OLD-7,1,900\n")
    listed = [(each.bill, each.total) for each in found.only_in_crm]
    assert listed == [(JUNE, 5754), ("OLD-7", 900), ("C-2-20250511", 5754)]
    assert await world.deliver() == []
    assert (await verify(world.store)).findings == []
    assert (await stored(world.store, "C-2"))["status"] == "pending"

    assert sorted(money(await world.publish(read("2025-06-10", 1031), *other))) == [
        (f"{JUNE}/r2", "bill_corrected", 158),
        ("C-2-20250511/r2", "bill_corrected", 0),
    ]


async def test_a_bill_that_was_cancelled_by_hand_is_charged_in_full_if_it_comes_back(world):
    await world.publish(READ)
    await world.restore(world.saved)
    await world.reconcile()
    world.crm.owed["C-1", JUNE] = 0

    assert (await world.reconcile()).only_in_crm == []
    assert money(await world.publish(READ)) == [(f"{JUNE}/r2", "bill_corrected", 5754)]


async def test_what_the_crm_lacks_goes_again_under_its_own_id_so_a_partial_file_is_harmless(world):
    await publish(world.store, READ, read("2025-07-10", 1060))
    await world.restore(await world.back_up())  # which leaves out the unread messages
    await world.reconcile(HEADER, from_month="2025-07")
    assert money(await world.deliver()) == [("C-1-20250611/r1", "bill_issued", 5754)]

    await world.reconcile(HEADER)
    await world.deliver()
    assert world.crm.totals == {JUNE: 5754, "C-1-20250611": 5754}


@pytest.mark.parametrize("later", [subsidy(8), retraction(READ)], ids=["corrected", "withdrawn"])
async def test_messages_on_their_way_when_the_file_was_made_count_once(world, later):
    await world.publish(READ)
    await publish(world.store, later)
    await world.reconcile()
    await world.deliver()

    assert world.crm.totals == await world.billed()


async def test_a_withdrawal_on_its_way_finds_the_bill_that_the_crm_had_missed(world):
    await publish(world.store, READ)
    await world.restore(await world.back_up())
    await publish(world.store, retraction(READ))
    await world.reconcile()
    await world.deliver()

    assert world.crm.owed == {("C-1", JUNE): 0}


async def test_a_bill_that_is_revised_at_the_same_moment_is_looked_at_again(world, monkeypatch):
    await world.publish(READ)
    await world.publish(subsidy(8))
    await world.restore(world.saved)
    await world.publish(READ)
    record = reconciling._record

    async def overtaken(*arguments):
        await publish(world.store, subsidy(10))
        await record(*arguments)

    monkeypatch.setattr(reconciling, "_record", overtaken)
    await world.reconcile()
    await world.deliver()
    assert world.crm.totals == {JUNE: 5754 - 300}


async def test_another_message_at_the_same_place_in_a_journal_has_another_id(world):
    leaving = event("move_out", "2025-06-20", reading=1040, reason="cancellation")
    first = await world.publish(leaving)
    await world.restore(world.saved)
    assert await world.publish(leaving) == first
    await world.restore(world.saved)
    await world.publish({**leaving, "date": "2025-06-21"})

    ended = [m["date"] for m in world.crm.seen.values() if m["type"] == "contract_ended"]
    assert ended == ["2025-06-20", "2025-06-21"]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (b"C-1,C-1-20250511,x,5754\n", "crm.csv, line 2"),
        (b"C-1,C-1-20250511,0,5754\n", "line 2: a bill with a total has a revision"),
        (b"C-1,C-1-20250511,1,5754\nC-1,C-1-20250511,2,158\n", "line 3: C-1-20250511 is given tw"),
        (b"C-1,C-1-20250511,99999999999,1\n", "line 2: .* too large"),
    ],
)
async def test_a_bad_row_is_named_and_nothing_is_done(world, rows, words):
    with pytest.raises(InvalidEventError, match=words):
        await world.reconcile(HEADER + rows)


async def test_a_damaged_journal_is_left_out_and_reconciling_stays_due(world, client):
    await world.restore(world.saved)
    journal = world.store.partition_of("C-1").keys.journal("C-1")
    change = await world.change(HEADER + b"C-1,C-1-20250511,1,5754\n")
    whole = client.lindex(journal, 0)
    client.lset(journal, 0, whole.replace(b"test", b"tost"))

    assert (await make(world.store, change)).damaged == ["C-1"]
    assert list(await due_tasks(world.store)) == ["reconcile"]
    client.lset(journal, 0, whole)


async def test_a_rollback_that_the_database_notices_makes_it_due(world, client):
    replica = dumped(client)
    await world.publish(READ)
    assert await world.billed() == {JUNE: 5754}
    assert await due_tasks(world.store) == {}
    roll_back(client, replica)

    assert await world.billed() == {}
    assert list(await due_tasks(world.store)) == ["reconcile"]


async def test_a_shard_that_went_back_behind_the_outbox_makes_it_due_once(world, client):
    partition = world.store.partition_of("C-1")
    client.hset(keys.RELAYED, partition.number, clock.now())  # as if a later commit had been sent

    async def take_over():
        consumer = PartitionConsumer(world.store, partition, BatchLimits())
        async with consumer.leased():
            await consumer.tend()

    await take_over()
    assert list(await due_tasks(world.store)) == ["reconcile"]
    await world.reconcile()
    await take_over()
    assert await due_tasks(world.store) == {}


class Office:
    """Events that revise bills in every way, in a random order."""

    def __init__(self, random):
        self._random, self.sent = random, []

    def events(self, count):
        return [self._one() for _ in range(count)]

    def _one(self):
        random, name = self._random, f"e{len(self.sent)}"
        own = {"contract": random.choice(("C-1", "C-2")), "id": name}
        month = random.choice((6, 7, 8))
        standing = [e for e in self.sent if e["type"] in ("meter_read", "move_out")]
        kind = random.choices(("read", "prices", "retract", "leave"), (5, 3, 4, 1))[0]
        if kind == "retract" and standing:
            made = {**retraction(random.choice(standing[-4:])), "id": name}
        elif kind == "prices":
            made = {**subsidy(random.randrange(4), f"2025-{month:02}"), "id": name}
        elif kind == "leave":
            day = f"2025-08-{random.randint(20, 22)}"
            made = event("move_out", day, reading=1110, reason="cancellation", **own)
        else:
            day = f"2025-{month:02}-{random.choice((10, 10, 11))}"
            made = read(day, 850 + 30 * month + random.randrange(2), **own)
        self.sent.append(made)
        return made


# The short form's two seeds leave bills that only the CRM holds.
@pytest.mark.parametrize("seed", range(FAULTS // 20) or (4, 5))
async def test_random_losses_and_resends_leave_the_crm_with_our_yen(world, seed):
    random, crm = Random(seed), world.crm
    office = Office(random)
    await world.publish(signup(contract="C-2", plan=AP))

    async def trickle(events):
        while events:
            size = random.randint(1, 3)
            await world.publish(*events[:size])
            events = events[size:]

    async def assert_level(only_in_crm):
        ours = await world.billed()
        await world.deliver()
        issued = await query(world.store, "SELECT bill FROM bill_revisions WHERE revision > 0")
        unknown = {each.bill: each.total for each in only_in_crm if (each.bill,) not in issued}
        assert crm.totals == ours | unknown

    for _ in range(3):
        await publish(world.store, *office.events(2))  # unread, so the CRM may never get these
        saved, lost = await world.back_up(), office.events(random.randint(0, 7))
        await trickle(lost)
        await world.restore(saved)
        await trickle(random.sample(lost, random.randint(0, len(lost))))
        export = crm.export()
        await publish(world.store, *office.events(random.randint(0, 1)))  # the export grows old

        found = await world.reconcile(export)
        await assert_level(found.only_in_crm)
        assert [m for m in crm.mistaken if m["type"] not in MONEY] == []
        crm.mistaken.clear()
        await trickle([*random.sample(lost, len(lost)), *office.events(4)])
        await assert_level(found.only_in_crm)
        assert crm.mistaken == []

    await world.reconcile()  # which withdraws those that came back only as held
    await world.deliver()
    for each in (await world.reconcile()).only_in_crm:
        crm.owed[each.contract, each.bill] = 0  # by hand, as the preview says
    assert (await world.reconcile()).only_in_crm == []
    assert (await world.deliver(), crm.totals) == ([], await world.billed())
