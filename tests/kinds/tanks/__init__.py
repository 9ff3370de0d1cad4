"""A toy kind of detector: a tank alarms when it is fuller than it ever was in healthy history."""
