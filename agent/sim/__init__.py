"""A simulated plant behind a simulated M580. The detectors share no model with it."""
