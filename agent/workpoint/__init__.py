"""The regulator work-point tracker, after Tirlikas. See docs/regulators.md."""
