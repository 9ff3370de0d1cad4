"""The vocabulary that the engine, the detectors and the edges share."""
