"""The fast path for known steps that come in their time. It never finds a fault: all else goes to the general code."""
