"""Names, locks and plain values for the files that labsense writes."""
