"""What `show` and `replay` print for people."""

from datetime import timedelta

from handlers import clock
from tests.support.events import AP, event, prices, publish, read, signup


def words(result):
    return " ".join(result.stdout.split())


async def test_show_gives_every_reason_for_a_hold_and_each_alert(cli, store):
    await publish(
        store,
        *(prices(f"2025-{month:02}") for month in (6, 7, 9)),
        signup(billed_through="2025-06-10"),
        read("2025-06-10", 1030),
        read("2025-07-10", 1060, estimated=True),
        read("2025-09-08", 7060),
    )
    cli.env["COLUMNS"] = "200"
    shown = words(cli("show", "C-1"))
    assert "2025-06 30 5,754 historical" in shown
    assert "2025-07 30 5,754 2025-08-12 estimated" in shown
    # Table F over 60 days: 2 × 12,144 + 6,000 × (106.70 + 29.58)
    assert "6,000 held long_period high_usage usually" in shown
    assert "841,968 yen if issued" in shown
    assert "no read since 2025-09-08" in shown


async def test_show_says_that_a_contract_is_ending_until_the_day_has_passed(cli, store):
    start, end = clock.today() - timedelta(5), clock.today() + timedelta(20)
    await publish(store, signup(str(start), AP), event("move_out", str(end), reason="switch"))
    shown = words(cli("show", "C-1"))
    assert shown.startswith(f"C-1: ending on {end}")
    assert f"Ending on {end} (switch). 期中解約金: 2,400 yen" in shown


async def test_replay_gives_a_correction_its_old_amount_and_its_reason(cli, store):
    await publish(store, prices("2025-06"), signup(), read("2025-06-10", 1030))
    await publish(store, prices("2025-06", id="mended", lng=91000))
    shown = words(cli("replay", "C-1"))
    assert "The fuel prices for 2025-06 are now those of mended: LNG 91,000 yen/t" in shown
    assert "corrected from 5,754 to 5,781 yen (+27)" in shown  # 1,023 + 30 × (128.15 + 30.47)
