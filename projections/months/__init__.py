"""A bill month: its reads, totals, report and close.

A close records each partition's clock, as a seal does. That clock says whether a bill's revision
came before or after the close.
"""
