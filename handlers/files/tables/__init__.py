"""Tables in any format: their headers, rows and cells.

Cells are read as an office writes them:

- A day: `2025/6/10`, `20250610`, `2025年6月10日(火)`, `令和7年6月10日`, `R7.6.10`, or the serial
  `45818`. A time is dropped; with a zone, the day is Japan's.
- A month: `202506`, `2025年6月分`, `R7.6`, `Jun-25`, or any day in the month.
- A number: `1,031`, `１０３１`, `1031㎥`, `¥330`.
- An id: `="00101"`, `'00101`, `００１０１`.
- Nothing: an empty cell, `-` or `NULL`; for a date, `00000000` or `9999/12/31`.
"""
