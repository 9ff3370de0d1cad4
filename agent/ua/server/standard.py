"""The nodes of namespace 0, which asyncua supplies."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from asyncua import Server, ua

from agent.ua.addressing import NAMESPACE, node_id
from agent.ua.wire import Ids, data_value

_READ_ONLY = {
    ua.AttributeIds.UserAccessLevel: ua.Variant(1, ua.VariantType.Byte),
    ua.AttributeIds.UserWriteMask: ua.Variant(0, ua.VariantType.UInt32),
}
_NOTIFIER_WITH_HISTORY = ua.Variant(5, ua.VariantType.Byte)


class StandardNodes:
    def __init__(self, server: Server, capabilities: Mapping[int, ua.Variant]) -> None:
        self._nodes = server.iserver.aspace
        self._share_equal_attributes()
        self._supertypes: dict[ua.NodeId, frozenset[ua.NodeId]] = {}
        self._started = datetime.now(UTC)
        self._values: dict[int, Callable[[], Any]] = {
            Ids.Server_ServerStatus: self._status,
            Ids.Server_ServerStatus_CurrentTime: lambda: datetime.now(UTC),
        }
        self._constants = {
            Ids.Server_ServerStatus_StartTime: ua.Variant(self._started),
            Ids.Server_ServerStatus_State: ua.Variant(0, ua.VariantType.Int32),
            Ids.Server_ServerStatus_SecondsTillShutdown: ua.Variant(0, ua.VariantType.UInt32),
            Ids.Server_ServerRedundancy_RedundancySupport: ua.Variant(0, ua.VariantType.Int32),
            Ids.Server_ServerStatus_ShutdownReason: ua.Variant(ua.LocalizedText()),
            Ids.Server_ServerDiagnostics_EnabledFlag: ua.Variant(False),
            Ids.Server_Auditing: ua.Variant(False),
            Ids.Server_ServerCapabilities_LocaleIdArray: ua.Variant(["en"]),
            Ids.HistoryServerCapabilities_AccessHistoryEventsCapability: ua.Variant(True),
            **capabilities,
        }

    @classmethod
    async def load(cls, application_uri: str, capabilities: Mapping[int, ua.Variant]) -> "StandardNodes":
        server = Server()  # never started: it only fills the address space
        await server.init()
        await server.set_application_uri(application_uri)
        await server.register_namespace(NAMESPACE)
        await server.set_build_info(NAMESPACE, "Plantwatch", "Plantwatch", version("plantwatch"), "", datetime.now(UTC))
        return cls(server, capabilities)

    def __contains__(self, node: ua.NodeId) -> bool:
        return node in self._nodes

    def read(self, node: ua.NodeId, attribute: int) -> ua.DataValue:
        stored = self._nodes.read_attribute_value(node, attribute)  # type: ignore[arg-type]
        if stored.StatusCode is not None and not stored.StatusCode.is_good():
            return stored
        if attribute == ua.AttributeIds.EventNotifier and node == node_id(Ids.Server, 0):
            return ua.DataValue(_NOTIFIER_WITH_HISTORY)
        if attribute != ua.AttributeIds.Value:
            return ua.DataValue(_READ_ONLY.get(attribute, stored.Value))  # type: ignore[call-overload]
        number = node.Identifier if isinstance(node.Identifier, int) else 0
        if number in self._values:
            return data_value(ua.Variant(self._values[number]()), source=datetime.now(UTC))
        return data_value(self._constants.get(number, stored.Value), source=self._started)

    def references(self, node: ua.NodeId) -> Sequence[ua.ReferenceDescription]:
        return self._nodes[node].references

    def describe(self, node: ua.NodeId) -> tuple[ua.QualifiedName, ua.NodeClass, ua.NodeId]:
        """Its browse name, its class and its type definition."""
        name, node_class = (
            self._nodes[node].attributes[each].value.Value.Value  # type: ignore[union-attr]
            for each in (ua.AttributeIds.BrowseName, ua.AttributeIds.NodeClass)
        )
        return name, ua.NodeClass(node_class), self._target(node, Ids.HasTypeDefinition, True) or ua.NodeId()

    def supertypes(self, type_id: ua.NodeId) -> frozenset[ua.NodeId]:
        """With the type itself."""
        if type_id not in self._supertypes:
            parent = self._target(type_id, Ids.HasSubtype, False)
            self._supertypes[type_id] = frozenset({type_id, *(self.supertypes(parent) if parent else ())})
        return self._supertypes[type_id]

    def _share_equal_attributes(self) -> None:
        """Nothing writes them, and most are one of a few flags and numbers, in four objects each."""
        shared: dict[object, Any] = {}
        for node in self._nodes.keys():  # noqa: SIM118 - it is no mapping
            attributes = self._nodes[node].attributes
            for number, stored in attributes.items():
                variant = stored.value and stored.value.Value
                if number != ua.AttributeIds.Value and variant and isinstance(variant.Value, int | float | None):
                    attributes[number] = shared.setdefault((number, variant.VariantType, variant.Value), stored)

    def _target(self, node: ua.NodeId, reference: int, forward: bool) -> ua.NodeId | None:
        found = (each for each in self.references(node) if each.ReferenceTypeId.Identifier == reference)
        return next((each.NodeId for each in found if each.IsForward == forward), None)

    def _status(self) -> ua.ServerStatusDataType:
        build = self.read(node_id(Ids.Server_ServerStatus_BuildInfo, 0), ua.AttributeIds.Value).Value
        return ua.ServerStatusDataType(self._started, datetime.now(UTC), ua.ServerState.Running, build and build.Value)
