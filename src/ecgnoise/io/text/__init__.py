"""Delimited text as devices and spreadsheets write it; the layout is worked out from the file."""
