"""What every section of a tariff file has: its source, and the kinds of value that it can hold."""

from decimal import Decimal
from typing import Annotated

from msgspec import Meta, Struct

Words = Annotated[str, Meta(min_length=1, max_length=1000)]
Count = Annotated[int, Meta(ge=0, le=10_000_000)]
Positive = Annotated[int, Meta(ge=1, le=10_000_000)]
Percent = Annotated[int, Meta(ge=0, le=100)]


def check_amount(name: str, value: Decimal, *, places: int, most: int = 10_000_000) -> None:
    """Refuse a decimal that is negative, over `most`, or has more than `places` decimals."""
    if not (value.is_finite() and 0 <= value <= most and value == round(value, places)):
        raise ValueError(f"{name} must be 0 to {most:,} with at most {places} decimals")


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Values with their source: a clause of the document, an assumption of ours, or both."""

    clause: Words | None = None
    assumed: Words | None = None
    assumed_ja: Words | None = None

    def __post_init__(self) -> None:
        if not self.names_source:
            raise ValueError("say where the values come from, with `clause` or `assumed`")

    @property
    def names_source(self) -> bool:
        return self.clause is not None or self.assumed is not None
