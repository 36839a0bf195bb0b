import pytest

from lifecycle.errors import InvalidEventError
from projections.paging import Position, by_offset, cursor_of, every_item, start_of
from projections.queue.items import Target


@pytest.mark.parametrize(
    ("name", "cursor", "start"),
    [
        ("missing-reads", "200", 200),
        ("alerts", Target("C-1", "alert:x:y").ticket, Position(None, "C-1", "alert:x:y")),
        ("bills", "WyJiaWxscyIsWzUsIkMtMSIsImIiXV0", Position(5, "C-1", "b")),
    ],
)
def test_a_released_cursor_is_read_and_only_by_its_own_list(name, cursor, start):
    assert start_of(name, cursor) == start == start_of(name, cursor_of(name, start))
    for spoilt in (cursor_of("log", start), cursor_of(name, -1), "é", "e30"):
        with pytest.raises(InvalidEventError, match=r"^cursor: "):
            start_of(name, spoilt)
    with pytest.raises(InvalidEventError, match=r"^cursor: "):
        start_of("log", cursor)


@pytest.mark.parametrize("length", [0, 3, 4])
async def test_a_list_with_no_positions_is_read_whole_by_offset(length):
    async def read(offset, limit):
        return list(range(length))[offset : offset + limit]

    assert [item async for item in every_item(by_offset(read), 3)] == list(range(length))
    assert (await by_offset(read)(None, 3)).next == (3 if length > 3 else None)
