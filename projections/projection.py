"""What a projection is: which decisions it keeps as rows, and how they are indexed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from lifecycle.decisions import Row

R = TypeVar("R", bound=Row)


@dataclass(frozen=True)
class Table(Generic[R]):
    """The rows of one kind. Each index maps a row to its group, or to None to leave it out."""

    kind: type[R]
    indexes: Mapping[str, Callable[[R], str | None]]
    keeps: Callable[[R], bool] | None = None

    @property
    def tag(self) -> str:
        """The start of these rows' keys."""
        return str(self.kind.__struct_config__.tag)


Projection = tuple[Table[Any], ...]
