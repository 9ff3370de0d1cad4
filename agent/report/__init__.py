"""The HTML report, and the journal as CSV."""
