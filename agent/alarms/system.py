"""Alarms about the daemon's own troubles."""

from agent.core.reports import AlarmKind, AlarmSpec

SOURCE_LOST = AlarmSpec(
    "System.SourceLost",
    900,
    "No data comes from the PLC, so nothing is watched",
    "Check the network and the PLC's OPC UA server",
    AlarmKind.SYSTEM,
)
BAD_TAGS = AlarmSpec(
    "System.BadTags",
    700,
    "Some tags are missing, of bad quality or not numbers",
    "Check the named tags in the PLC and their node ids",
    AlarmKind.SYSTEM,
)
STORE_FAILING = AlarmSpec(
    "System.StoreFailing",
    700,
    "What is learned and journalled cannot be saved",
    "Check the disk's space and the store's permissions",
    AlarmKind.SYSTEM,
)
WRITE_BACK_FAILING = AlarmSpec(
    "System.WriteBackFailing",
    700,
    "Some values cannot be written back, so their nodes are out of date",
    "Check that the named nodes exist, fit the value, and may be written by this user",
    AlarmKind.SYSTEM,
)

SYSTEM_ALARMS = (SOURCE_LOST, BAD_TAGS, STORE_FAILING, WRITE_BACK_FAILING)
