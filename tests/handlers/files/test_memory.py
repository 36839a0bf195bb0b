import json
import tracemalloc
from contextlib import contextmanager

import pytest

from handlers.files import read_events
from lifecycle.errors import LifecycleError
from lifecycle.interface.limits import MAX_EVENT_BYTES
from tests.handlers.files.support import HEADER, READ, read_path, saved

LINE = json.dumps({"id": "r"} | READ)
GIANT = 20_000_000


@contextmanager
def memory_cap(limit=2_000_000):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


def test_a_giant_json_line_is_one_bad_row(tmp_path):
    path = saved(tmp_path, '{"note":"' + "x" * GIANT + '"}\n' + LINE)
    with memory_cap():
        bad, good = read_path(path).rows
    assert "32,768 bytes" in bad.error
    assert (len(bad.raw), good.place, good.error) == (MAX_EVENT_BYTES, "f, line 2", None)


@pytest.mark.parametrize(
    ("start", "filler", "cause"),
    [
        (HEADER, "x", "a row is over"),
        (HEADER + '"', "x\n", "quotation mark"),
        ("[", "[", "nested too deeply"),
        ('[{"note":"', "x", "a value is over"),
    ],
)
def test_a_giant_value_is_refused_without_being_held(tmp_path, start, filler, cause):
    path = saved(tmp_path, start + filler * GIANT)
    with memory_cap(8_000_000), pytest.raises(LifecycleError, match=cause):
        read_path(path)


@pytest.mark.parametrize(
    ("start", "row", "end"),
    [(HEADER, "{},2025/6/10,5\n", ""), ("", LINE + "\n", ""), ("[", LINE + ",", "]")],
    ids=["csv", "lines", "array"],
)
def test_rows_are_not_kept(tmp_path, start, row, end):
    path = saved(tmp_path, start + "".join(row.replace("{}", str(n)) for n in range(15_000)) + end)
    with memory_cap():
        count = sum(bool(row.event) for row in read_events(path, plans={}, warn=pytest.fail))
    assert count == 15_000
