"""What a comparison found. A bill here is one contract's bill month."""

from typing import Any, Literal

from msgspec import Struct, field

from handlers.usecases.comparing.causes import Cause

Kind = Literal["different", "only_theirs", "only_ours"]


class Difference(Struct, frozen=True):
    """A bill on which the two sides differ.

    `difference` is their total less ours. `figures` has each that differs, as ours and theirs.
    """

    contract: str
    bill_month: str
    kind: Kind
    cause: Cause
    plan: str | None
    ours: int | None
    theirs: int | None
    difference: int
    figures: dict[str, tuple[Any, Any]]
    place: str | None


class Tally(Struct, kw_only=True):
    """A count of bills, with each side's yen."""

    bills: int = 0
    ours: int = 0
    theirs: int = 0
    difference: int = 0

    def count(self, ours: int, theirs: int) -> None:
        self.bills += 1
        self.ours += ours
        self.theirs += theirs
        self.difference += theirs - ours


class Mending(Struct):
    """With these settings on `plan`, `mends` of the bills that differ would match."""

    plan: str
    settings: dict[str, Any]
    mends: int = 0


class Suggestion(Mending):
    """Settings worth trying. Of `matching_tried` bills that match now, they break `breaks`."""

    breaks: int = 0
    matching_tried: int = 0


class Group(Tally, kw_only=True):
    """The differences of one kind, cause and plan."""

    kind: Kind
    cause: Cause
    plan: str | None
    examples: list[Difference] = field(default_factory=list)
    mended_by: list[Mending] = field(default_factory=list)


class BilledTwice(Struct, frozen=True):
    """A month that the file has, and that was issued here too."""

    contract: str
    bill_month: str
    ours: int
    theirs: int


class Comparison(Struct):
    months: list[str] = field(default_factory=list)
    matched: Tally = field(default_factory=Tally)
    different: Tally = field(default_factory=Tally)
    only_theirs: Tally = field(default_factory=Tally)
    only_ours: Tally = field(default_factory=Tally)
    rejected: int = 0
    groups: list[Group] = field(default_factory=list)
    suggestions: list[Suggestion] = field(default_factory=list)
    issued_here_too: Tally = field(default_factory=Tally)  # whether they match or not
    first_issued_here_too: list[BilledTwice] = field(default_factory=list)
    incomplete: list[str] = field(default_factory=list)  # contracts whose history has a gap

    @property
    def agrees(self) -> bool:
        return not (self.groups or self.rejected)
