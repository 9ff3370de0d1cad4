"""Tag processing: validity, linearisation, entered values, counters and totals. See docs/tags.md."""
