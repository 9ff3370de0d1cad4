"""The alarm life cycle. Detectors report findings; only this package decides what an alarm's state is."""
