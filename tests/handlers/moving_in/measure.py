"""Time and peak memory of `compare`, on Linux: python -m tests.handlers.moving_in.measure [BILLS]

Each contract has twelve bills. A fifth are on AP, where the old system cuts the sum to the yen.

Release 0.2.0 took 74 s of CPU and 96 MiB for a million bills, 4% of them different, in one run
with SQLite on a busy two-core AMD EPYC virtual machine.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.handlers.moving_in.support import bills_under, tariff_text, with_setting
from tests.support.commands import LIFECYCLE, Cli
from tests.support.events import AP, prices, read, signup

MONTHS = [f"2025-{month:02}" for month in range(1, 13)]
PRICES = [prices(month) for month in MONTHS]
HOUSEHOLDS = 50


def history(number):
    plan, usage = AP if number % 5 == 0 else "general", 10 + number
    reads = (read(f"{month}-10", 1000 + usage * n) for n, month in enumerate(MONTHS, 1))
    return [signup("2024-12-10", plan, billed_through="2025-12-31"), *reads]


def write(folder, contracts):
    terms = with_setting(tariff_text(AP), "charge.cut_to_yen", "sum")
    histories = [history(number) for number in range(HOUSEHOLDS)]
    bills = [bills_under(terms, events=PRICES + events) for events in histories]
    with (folder / "events.jsonl").open("w") as events, (folder / "old.csv").open("w") as old:
        events.writelines(json.dumps(event) + "\n" for event in PRICES)
        old.write("contract,bill_month,usage,total\n")
        for number in range(contracts):
            name, kind = f"C-{number}", number % HOUSEHOLDS
            events.writelines(json.dumps(e | {"contract": name}) + "\n" for e in histories[kind])
            old.writelines(
                f"{name},{b['bill_month']},{b['usage']},{b['total']}\n" for b in bills[kind]
            )


def run(cli, *arguments):
    began = time.monotonic()
    process = subprocess.Popen([*LIFECYCLE, *arguments], env=cli.env, cwd=cli.folder)
    *_, used = os.wait4(process.pid, 0)
    wall, cpu = time.monotonic() - began, used.ru_utime + used.ru_stime
    print(f"{arguments[0]}: {wall:.0f} s, {cpu:.0f} s CPU, {used.ru_maxrss / 1024:.0f} MiB")


def main(bills="1000008"):
    with TemporaryDirectory() as name:
        cli = Cli(Path(name))
        write(cli.folder, int(bills) // len(MONTHS))
        run(cli, "publish", "events.jsonl", "--wait")
        run(cli, "totals")  # so that the database has caught up
        run(cli, "compare", "old.csv")


if __name__ == "__main__":
    main(*sys.argv[1:])
