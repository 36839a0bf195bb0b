"""Exact amounts and the named roundings. Inside the rules an amount is whole yen or whole sen."""

from decimal import Decimal
from functools import lru_cache

SEN_PER_YEN = 100


def to_sen(yen: Decimal) -> int:
    return int(yen * SEN_PER_YEN)


@lru_cache(maxsize=4096)
def from_sen(sen: int) -> Decimal:
    return Decimal(sen).scaleb(-2)


def cut(amount: int, unit: int) -> int:
    """切り捨て: drop what is below `unit`, toward zero."""
    return amount // unit * unit if amount >= 0 else -(-amount // unit * unit)


def cut_to_yen(sen: int) -> int:
    return cut(sen, SEN_PER_YEN) // SEN_PER_YEN


def rounded_up(numerator: int, denominator: int) -> int:
    """切り上げ of a non-negative fraction."""
    return -(-numerator // denominator)


def half_up(numerator: int, denominator: int) -> int:
    """四捨五入 of a non-negative fraction."""
    return (2 * numerator + denominator) // (2 * denominator)


def tax_within(yen: int, percent: int) -> int:
    """The consumption tax that an amount includes (消費税等相当額), cut to the yen."""
    return yen * percent // (100 + percent)
