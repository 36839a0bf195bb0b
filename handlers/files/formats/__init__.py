"""File formats: encodings, CSV, JSON and xlsx, in and out."""
