"""What is learned, the alarm states and the journal, in SQLite."""
