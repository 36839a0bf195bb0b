"""Tables in any format: their headers, rows and cells."""
