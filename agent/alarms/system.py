"""Alarms about the daemon's own troubles."""

from agent.core.reports import AlarmSpec

SOURCE_LOST = AlarmSpec("System.SourceLost", 900, "No data comes from the PLC, so nothing is watched")
BAD_TAGS = AlarmSpec("System.BadTags", 700, "Some tags are missing, of bad quality or not numbers")
STORE_FAILING = AlarmSpec("System.StoreFailing", 700, "What is learned and journalled cannot be saved")

SYSTEM_ALARMS = (SOURCE_LOST, BAD_TAGS, STORE_FAILING)
