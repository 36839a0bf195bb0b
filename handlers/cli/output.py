"""Printing. Text from events is never markup, and never a terminal control sequence."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from secrets import token_hex
from typing import BinaryIO, NoReturn, TypeVar

import msgspec
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Column, Table
from rich.text import Text

T = TypeVar("T")

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")

_LEAST_WRAPPED = 8
_out = Console()
_err = Console(stderr=True)


def printable(value: object) -> str:
    """A value as text, with each control character escaped."""
    return _UNPRINTABLE.sub(lambda found: repr(found[0])[1:-1], str(value))


def say(text: str = "", style: str = "", indent: int = 0) -> None:
    """Print a paragraph, wrapped to the terminal."""
    line = Text(printable(text), style)
    _out.print(Padding(line, (0, 0, 0, indent), expand=False) if indent else line)


def print_line(text: str) -> None:
    """Print one line, never wrapped, so that scripts and `grep` get it whole."""
    print(printable(text))


def complain(text: str) -> None:
    """Print one line on standard error."""
    print(printable(text), file=sys.stderr)


def warn(text: str) -> None:
    complain(f"warning: {text}")


def exit_for_usage(advice: str) -> NoReturn:
    """End a command whose options do not fit together, with status 2."""
    complain(f"lifecycle: {advice}")
    raise SystemExit(2)


def print_json(value: object) -> None:
    print(msgspec.json.encode(value).decode())


def answer(value: object, *for_people: str | Callable[[], None], as_json: bool) -> None:
    """Print a command's result as JSON, or else for people: each line, or by each function."""
    if as_json:
        print_json(value)
        return
    for part in for_people:
        if isinstance(part, str):
            print_line(part)
        else:
            part()


def answer_each(
    values: list[T], show: Callable[[list[T]], None], *, if_none: str, as_json: bool
) -> None:
    """Print a list as one line of JSON for each value, or else for people."""
    if as_json:
        for value in values:
            print_json(value)
    elif values:
        show(values)
    else:
        say(if_none)


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print rows, if there are any. A column named `>x` is right-aligned, and `~x` may wrap."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column in columns:
        table.add_column(
            column.lstrip(">~"),
            justify="right" if column.startswith(">") else "left",
            no_wrap=not column.startswith("~"),
            overflow="fold",
        )
    for row in rows:
        table.add_row(*map(_cell, row))
    if table.row_count:
        say()
        say(title, "bold")
        # Squeezed into a narrow terminal, a figure would lose its last digits.
        needed = sum(map(_least_width, table.columns)) + 2 * (len(columns) - 1)
        table.width = needed if needed > _out.width else None
        _out.print(table, crop=False)


def _least_width(column: Column) -> int:
    lines = (line for cell in (column.header, *column.cells) for line in str(cell).split("\n"))
    widest = max(map(cell_len, lines))
    return widest if column.no_wrap else min(widest, _LEAST_WRAPPED)


def _cell(value: object) -> Text:
    if isinstance(value, list):
        return Text("\n".join(map(printable, value)))
    if type(value) is int:
        return Text(f"{value:,}")
    return Text("" if value is None else printable(value))


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Draw a bar on a terminal, and give the function to call with each step's count."""
    columns = label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    hidden = not _err.is_terminal
    with Progress(
        *columns, console=_err, transient=True, disable=hidden, redirect_stdout=False
    ) as progress:
        task = progress.add_task(label, total=total)
        yield lambda count: progress.advance(task, count)


@contextmanager
def written_whole(path: Path | None) -> Iterator[BinaryIO]:
    """A file that appears only once it is complete; standard output for None."""
    if path is None or (path.exists() and not path.is_file()):
        with path.open("wb") if path else open(sys.stdout.fileno(), "wb", closefd=False) as out:
            yield out
        return
    partial = path.with_name(f"{path.name}.{token_hex(4)}.partial")
    try:
        with partial.open("wb") as out:
            yield out
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
