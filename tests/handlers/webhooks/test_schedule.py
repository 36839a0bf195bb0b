from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from handlers.jobs.webhooks.schedule import Delivery, Refusal, Schedule
from lifecycle.store.redis.outbox import Heading

SECOND = 1_000_000
NO = Refusal("answered 500")


def scheduled(contracts):
    schedule = Schedule()
    for n, contract in enumerate(contracts):
        schedule.add(Delivery(f"1-{n}", Heading(str(n), "bill_issued", contract), b"{}"))
    return schedule


def attempts_while_refusing(schedule, seconds, refusal=NO):
    times = []
    for second in range(seconds):
        while taken := schedule.take(second * SECOND):
            for delivery in taken:
                times.append(second)
                schedule.refused(delivery, refusal, second * SECOND)
    return times


def test_the_pause_doubles_from_a_second_to_five_minutes():
    times = attempts_while_refusing(scheduled("A"), 2000)
    pauses = [later - earlier for earlier, later in pairwise(times)]
    limits = [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300, 300]
    assert all(0.8 * most <= p <= most for p, most in zip(pauses[:12], limits, strict=True))


def test_a_dead_endpoint_is_not_tried_once_for_each_contract():
    assert len(attempts_while_refusing(scheduled(map(str, range(200))), 3600)) < 40


def test_an_endpoint_that_asks_for_a_pause_gets_it_for_every_contract():
    schedule = scheduled(map(str, range(20)))
    assert set(attempts_while_refusing(schedule, 100, Refusal("429", 60 * SECOND))) == {0, 60}


def test_many_messages_that_are_never_taken_do_not_delay_a_new_one():
    schedule = scheduled(map(str, range(10)))
    attempts_while_refusing(schedule, 1000)
    schedule.add(fresh := Delivery("2-0", Heading("new", "bill_issued", "new"), b"{}"))
    assert schedule.take(1000 * SECOND) == [fresh]


def test_new_messages_do_not_end_the_pauses_of_a_dead_endpoint():
    schedule, attempts = scheduled(map(str, range(10))), 0
    for second in range(600):
        schedule.add(Delivery(f"2-{second}", Heading("new", "bill_issued", f"N{second}"), b"{}"))
        for delivery in schedule.take(second * SECOND):
            attempts += 1
            schedule.refused(delivery, NO, second * SECOND)
    assert attempts < 30


@given(st.lists(st.sampled_from("ABCDEFGHIJKL"), max_size=40), st.randoms(use_true_random=False))
def test_whatever_fails_each_message_is_taken_once_and_in_its_contracts_order(contracts, random):
    schedule, sending, taken = scheduled(contracts), [], []
    for step in range(200):
        now = step * 300 * SECOND
        sending += schedule.take(now)
        assert len({delivery.heading.contract for delivery in sending}) == len(sending) <= 8
        if sending:
            delivery = sending.pop(random.randrange(len(sending)))
            if step < 100 and random.random() < 0.7:
                schedule.refused(delivery, NO, now)
            else:
                schedule.delivered(delivery)
                taken.append(int(delivery.heading.id))
    by_contract = contracts.__getitem__
    assert sorted(taken, key=by_contract) == sorted(range(len(contracts)), key=by_contract)
    assert (schedule.waiting, schedule.failure) == ({}, None)
