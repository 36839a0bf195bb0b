"""Files built in a test, and what the readers make of them."""

from dataclasses import dataclass
from zipfile import ZIP_DEFLATED, ZipFile

import msgspec
import xlsxwriter

from handlers.files import read_events
from tests.support.paths import DATA

SAMPLES = DATA / "files"
PLANS = {
    "tokutoku-gas-ap": "とくとくガスAPプラン",
    "general": "一般プラン",
    "earth-gas-tokyo": "アースガス",
    "earth-gas-osaka": "アースガスプラン",
    "earth-gas-s-osaka": "アースガスSプラン",
}
HEADER = "契約番号,検針日,指示数\n"
READ = {"type": "meter_read", "contract": "00101", "date": "2025-06-10", "reading": 1031}


@dataclass
class Result:
    rows: list
    warnings: list

    @property
    def events(self):
        """The events as JSON values, without their ids."""
        found = [msgspec.to_builtins(row.event) for row in self.rows if row.event]
        return [{key: value for key, value in event.items() if key != "id"} for event in found]

    @property
    def ids(self):
        return [row.event.id for row in self.rows]

    @property
    def errors(self):
        return [f"{row.place}: {row.error}" for row in self.rows if row.error]


def saved(folder, content):
    path = folder / "upload"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read_path(path, plans=PLANS, **options):
    warnings = []
    rows = list(read_events(path, name="f", plans=plans, warn=warnings.append, **options))
    return Result(rows, warnings)


def read(folder, content, **options):
    return read_path(saved(folder, content), **options)


def workbook(folder, sheets, hidden=(), **options):
    """Write an xlsx file. A cell is a value, or a value and its number format."""
    path = folder / "book"
    with xlsxwriter.Workbook(path, options) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            if title in hidden:
                sheet.hide()
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    value, code = cell if isinstance(cell, tuple) else (cell, 0)
                    sheet.write(row, column, value, book.add_format({"num_format": code}))
    return path


def edited(path, part, old, new):
    copy = path.with_name("edited")
    with ZipFile(path) as source, ZipFile(copy, "w", ZIP_DEFLATED) as target:
        assert old.encode() in source.read(part)
        for name in source.namelist():
            data = source.read(name)
            target.writestr(
                name, data.replace(old.encode(), new.encode()) if name == part else data
            )
    return copy
