"""What the server says of itself under ServerCapabilities."""

from asyncua import ua

from agent.config.link_settings import ServerSettings
from agent.ua.server import browsing, history, items, session
from agent.ua.server.endpoints import TRANSPORT
from agent.ua.server.services import MOST_OPERATIONS
from agent.ua.wire import Ids

_PROFILE = "http://opcfoundation.org/UA-Profile/"
PROFILES = (
    f"{_PROFILE}Server/CoreFacet",
    f"{_PROFILE}Server/EmbeddedDataChangeSubscription",
    f"{_PROFILE}Server/Methods",
    f"{_PROFILE}Server/ClientRedundancy",
    TRANSPORT,
)
"""Those of Part 7 whose mandatory units are all met.

The standard data change facets need SetTriggering. The event facet, on which those for alarms build, needs Cast.
"""


def capabilities(settings: ServerSettings) -> dict[int, ua.Variant]:
    numbers = {
        "MaxSessions": settings.max_sessions,
        "MaxMonitoredItems": settings.max_items,
        "MaxSubscriptionsPerSession": session.MOST_SUBSCRIPTIONS,
        "MaxMonitoredItemsQueueSize": items.LONGEST_DATA_QUEUE,
        "OperationLimits_MaxNodesPerHistoryReadEvents": history.MOST_NODES,
    }
    for limit in ("Read", "Write", "MethodCall", "Browse", "RegisterNodes", "TranslateBrowsePathsToNodeIds"):
        numbers[f"OperationLimits_MaxNodesPer{limit}"] = MOST_OPERATIONS
    numbers["OperationLimits_MaxMonitoredItemsPerCall"] = MOST_OPERATIONS
    return {
        **{
            getattr(Ids, f"Server_ServerCapabilities_{name}"): ua.Variant(number, ua.VariantType.UInt32)
            for name, number in numbers.items()
        },
        Ids.Server_ServerCapabilities_MaxBrowseContinuationPoints: ua.Variant(
            browsing.MOST_CONTINUATIONS, ua.VariantType.UInt16
        ),
        Ids.Server_ServerCapabilities_MaxHistoryContinuationPoints: ua.Variant(0, ua.VariantType.UInt16),
        Ids.Server_ServerCapabilities_MaxQueryContinuationPoints: ua.Variant(0, ua.VariantType.UInt16),
        Ids.Server_ServerCapabilities_ServerProfileArray: ua.Variant(list(PROFILES)),
        Ids.Server_ServerCapabilities_SoftwareCertificates: ua.Variant([], ua.VariantType.ExtensionObject),
        Ids.Server_ServerCapabilities_MinSupportedSampleRate: ua.Variant(0.0),
    }
