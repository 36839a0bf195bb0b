"""Time and peak memory of reading: python -m tests.handlers.files.measure [ROWS]. Linux only.

Release 0.2.0 read a million meter reads in about 25 MiB, and in 3.9 s of CPU as JSON Lines, 8.0 s
as a JSON array, 17 s as CSV and 47 s as xlsx, or about twice that with shared strings, as Excel
saves. That was one run on a busy two-core AMD EPYC virtual machine with Python 3.11.
"""

import json
import re
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from handlers.files import open_writer, read_events


def reads(count):
    for n in range(count):
        day = f"2025-06-{n % 28 + 1:02}"
        yield {"id": "r", "type": "meter_read", "contract": f"C-{n}", "date": day, "reading": n}


def write(path, kind, count):
    with path.open("wb") as out:
        if kind == "array":
            out.writelines(
                (("," if n else "[") + json.dumps(row)).encode()
                for n, row in enumerate(reads(count))
            )
            out.write(b"]")
            return
        with open_writer(kind, out, ["contract", "date", "reading"]) as writer:
            for row in reads(count):
                writer.write(row)


def read(path):
    count = sum(row.event is not None for row in read_events(path, plans={}, warn=print))
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    print(f"{path.name}: {count:,} rows, {time.process_time():.1f} s CPU, {peak / 1024:.0f} MiB")


def main(argument="1000000"):
    if not argument.isdigit():
        read(Path(argument))
        return
    with TemporaryDirectory() as folder:
        for kind in ("jsonl", "array", "csv", "xlsx"):
            write(Path(folder, kind), kind, int(argument))
            # A fresh process, so that the peak is the reader's alone.
            subprocess.run([sys.executable, "-m", __spec__.name, Path(folder, kind)], check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
