"""Alarms about the daemon's own troubles."""

from agent.core.reports import AlarmSpec

SOURCE_LOST = AlarmSpec(
    "System.SourceLost",
    900,
    "No data comes from the PLC, so nothing is watched",
    "Check the network and the PLC's OPC UA server",
)
BAD_TAGS = AlarmSpec(
    "System.BadTags",
    700,
    "Some tags are missing, of bad quality or not numbers",
    "Check the named tags in the PLC and their node ids",
)
STORE_FAILING = AlarmSpec(
    "System.StoreFailing",
    700,
    "What is learned and journalled cannot be saved",
    "Check the disk's space and the store's permissions",
)

SYSTEM_ALARMS = (SOURCE_LOST, BAD_TAGS, STORE_FAILING)
