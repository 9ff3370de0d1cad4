"""The deterministic core: it routes samples to the detectors, and turns their findings into alarm events."""

from agent.engine.engine import Changes, Engine, Snapshot

__all__ = ["Changes", "Engine", "Snapshot"]
