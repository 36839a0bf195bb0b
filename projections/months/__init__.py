"""A bill month: its reads, totals, report and close."""
