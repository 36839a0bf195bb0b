"""Contracts that disagree about one supply point.

Such points are noted as the contracts are copied, so finding them never scans the portfolio. A
note is only a hint and is never removed: readers apply the conditions again.
"""

from lifecycle.store.sql.dialects import Connection
from lifecycle.store.sql.schema import Table

CLASHING_POINTS = Table("clashing_points", {"supply_point": "text"}, ["supply_point"])

# Contract c beside each other contract o of its supply point, with their move-outs.
NEIGHBOURS = """
    CROSS JOIN contracts o
    LEFT JOIN termination_fees c_end ON c_end.contract = c.contract
    LEFT JOIN termination_fees o_end ON o_end.contract = o.contract
    WHERE o.supply_point = c.supply_point AND o.contract <> c.contract"""
# A move-out and a move-in on one day are ordinary, and days that another system billed on
# both contracts are not ours to doubt.
OVERLAP = """
    c.first_day <= COALESCE(c.last_day, c.first_day)
    AND o.first_day <= COALESCE(o.last_day, o.first_day)
    AND (o_end."date" IS NULL OR c.first_day < o_end."date")
    AND (c_end."date" IS NULL OR o.first_day < c_end."date")
    AND NOT COALESCE(c.last_day <= c.billed_through AND c.last_day <= o.billed_through, FALSE)
    AND NOT COALESCE(o.last_day <= c.billed_through AND o.last_day <= o.billed_through, FALSE)"""
OPENS_BELOW = """
    o.first_day < c.first_day AND o_end."date" <= c.first_day AND c.opening_reading < o.reading
    AND NOT COALESCE(c.first_day <= c.billed_through, FALSE)"""


def note_clashes(connection: Connection, points: list[str]) -> None:
    """Note which of these supply points have contracts that disagree.

    `points` are those of contracts that are new, have ended, or changed beyond a reading.
    """
    if points:
        connection.execute(
            f"INSERT INTO clashing_points SELECT DISTINCT c.supply_point FROM contracts c "
            f"{NEIGHBOURS} AND c.supply_point IN ? AND (({OVERLAP}) OR ({OPENS_BELOW})) "
            "ON CONFLICT (supply_point) DO NOTHING",
            points,
        )
