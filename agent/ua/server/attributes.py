"""Reading attributes, writing command tags, and calling methods."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua import ua

from agent.core.text import to_datetime
from agent.security.users import User
from agent.ua.addressing import node_id
from agent.ua.server.model import Member, Node, variant_type
from agent.ua.server.space import Space
from agent.ua.server.standard import StandardNodes
from agent.ua.wire import Codes, Ids, data_value, status

Attribute = ua.AttributeIds
_Type = ua.VariantType
_Stamps = ua.TimestampsToReturn
_READ, _READ_WRITE = 1, 3
_EVENTS_AND_HISTORY = 5


class Sample(NamedTuple):
    variant: ua.Variant | None
    status: int = 0
    time: datetime | None = None

    def data_value(self, stamps: ua.TimestampsToReturn) -> ua.DataValue:
        source = self.time if stamps in (_Stamps.Source, _Stamps.Both) else None
        server = datetime.now(UTC) if stamps in (_Stamps.Server, _Stamps.Both) else None
        return data_value(self.variant, self.status, source, server)


def sample_of(node: Node, member: Member) -> Sample:
    value, code = member.reading(node.thing.view())
    return Sample(member.variant(value), code, to_datetime(node.thing.time))


def static_attributes(node: Node, user: User) -> dict[int, tuple[object, ua.VariantType]]:
    found: dict[int, tuple[object, ua.VariantType]] = {
        Attribute.NodeId: (node.id, _Type.NodeId),
        Attribute.NodeClass: (int(node.node_class), _Type.Int32),
        Attribute.BrowseName: (node.browse_name, _Type.QualifiedName),
        Attribute.DisplayName: (ua.LocalizedText(node.browse_name.Name), _Type.LocalizedText),
        Attribute.Description: (ua.LocalizedText(node.description), _Type.LocalizedText),
        Attribute.WriteMask: (0, _Type.UInt32),
        Attribute.UserWriteMask: (0, _Type.UInt32),
    }
    member = node.member
    if member is None or member.node_class is ua.NodeClass.Object:
        notifies = member is None and node.thing.notifies
        return found | {Attribute.EventNotifier: (_EVENTS_AND_HISTORY if notifies else 0, _Type.Byte)}
    allowed = member.act is not None and user.role >= member.role
    if member.node_class is ua.NodeClass.Method:
        return found | {Attribute.Executable: (True, _Type.Boolean), Attribute.UserExecutable: (allowed, _Type.Boolean)}
    is_list = member.data_type == Ids.Argument
    return found | {
        Attribute.DataType: (node_id(member.data_type, 0), _Type.NodeId),
        Attribute.ValueRank: (1 if is_list else -1, _Type.Int32),
        Attribute.ArrayDimensions: ([0], _Type.UInt32) if is_list else (None, _Type.Null),
        Attribute.AccessLevel: (_READ_WRITE if member.act else _READ, _Type.Byte),
        Attribute.UserAccessLevel: (_READ_WRITE if allowed else _READ, _Type.Byte),
        Attribute.MinimumSamplingInterval: (0.0, _Type.Double),
        Attribute.Historizing: (False, _Type.Boolean),
    }


class Attributes:
    def __init__(self, space: Space, standard: StandardNodes) -> None:
        self._space = space
        self._standard = standard

    def read(self, target: ua.ReadValueId, user: User) -> Sample:
        sample = self._whole(target.NodeId, target.AttributeId, user)
        return _cut(sample, target.IndexRange) if target.IndexRange and sample.status == Codes.Good else sample

    async def write(self, request: ua.WriteValue, user: User) -> int:
        node = self._space.node_of(request.NodeId)
        if node is None and request.NodeId not in self._standard:
            return Codes.BadNodeIdUnknown
        member = node and node.member
        is_value = member and member.node_class is ua.NodeClass.Variable and request.AttributeId == Attribute.Value
        if not (node and member and is_value and member.act):
            return Codes.BadNotWritable if user.role else Codes.BadUserAccessDenied
        if user.role < member.role:
            return Codes.BadUserAccessDenied
        value = request.Value.Value.Value if request.Value.Value else None
        if value is None and member.data_type == Ids.String:
            value = ""  # some stacks send a null string as a variant without a type
        # SCADA drivers often write a 1 to a Boolean.
        if request.IndexRange or not isinstance(value, int if member.data_type == Ids.Boolean else str):
            return Codes.BadTypeMismatch
        if not value:
            return Codes.Good  # the end of a pulse
        try:
            return (await member.act(node.thing, user, [value] if isinstance(value, str) else [])).status
        finally:
            self._space.pulse(node)

    async def call(self, request: ua.CallMethodRequest, user: User) -> ua.CallMethodResult:
        owner = self._space.node_of(request.ObjectId)
        if owner is None:
            known = request.ObjectId in self._standard
            refused = Codes.BadNotExecutable if user.role else Codes.BadUserAccessDenied
            return ua.CallMethodResult(status(refused if known else Codes.BadNodeIdUnknown))
        member = self._method(owner, request.MethodId)
        if member is None or member.act is None:
            return ua.CallMethodResult(status(Codes.BadMethodInvalid))
        if user.role < member.role:
            return ua.CallMethodResult(status(Codes.BadUserAccessDenied))
        given = request.InputArguments
        if len(given) != len(member.inputs):
            few = len(given) < len(member.inputs)
            return ua.CallMethodResult(status(Codes.BadArgumentsMissing if few else Codes.BadTooManyArguments))
        values = [_argument(each, wanted.data_type) for each, wanted in zip(given, member.inputs, strict=True)]
        if None in values:
            verdicts = [status(Codes.BadTypeMismatch if value is None else Codes.Good) for value in values]
            return ua.CallMethodResult(status(Codes.BadInvalidArgument), verdicts)
        code, text = await member.act(owner.thing, user, values)
        verdicts = [status() for _ in values]
        return ua.CallMethodResult(status(code), verdicts, [], [] if member.standard else [ua.Variant(text)])

    def _whole(self, target: ua.NodeId, attribute: int, user: User) -> Sample:
        node = self._space.node_of(target)
        if node is None:
            data = self._standard.read(target, attribute)
            return Sample(data.Value, data.StatusCode.value if data.StatusCode else 0, data.SourceTimestamp)
        if attribute == Attribute.Value and (member := node.member) and member.node_class is ua.NodeClass.Variable:
            return sample_of(node, member)
        found = static_attributes(node, user).get(attribute)
        return Sample(ua.Variant(*found)) if found else Sample(None, Codes.BadAttributeIdInvalid)

    def _method(self, owner: Node, method: ua.NodeId) -> Member | None:
        """Part 9 lets a client name the type's method, and name the condition for a method of its ShelvingState."""
        own = self._space.node_of(method)
        for suffix, member in owner.thing.shape.by_suffix.items():
            named = own == Node(owner.thing, suffix) or (
                not method.NamespaceIndex and method.Identifier in member.declarations
            )
            if named and member.node_class is ua.NodeClass.Method and suffix.startswith(owner.suffix):
                return member
        return None


def _argument(given: ua.Variant, data_type: int) -> Any:
    """The plain value; None if its type does not fit. Clients differ in how they send a text or a number."""
    value, wanted = given.Value, variant_type(data_type)
    if wanted is _Type.Double:
        return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None
    if wanted is _Type.ByteString:
        return (value or b"") if value is None or isinstance(value, bytes) else None
    text = value.Text if isinstance(value, ua.LocalizedText) else value
    return (text or "") if text is None or isinstance(text, str) else None


def _cut(sample: Sample, index_range: str) -> Sample:
    bounds: Sequence[str] = index_range.split(":")
    if len(bounds) > 2 or not all(each.isdecimal() and len(each) < 10 for each in bounds):
        return Sample(None, Codes.BadIndexRangeInvalid)
    variant = sample.variant or ua.Variant()
    whole = variant.Value if isinstance(variant.Value, list | str | bytes) else ""
    if part := whole[int(bounds[0]) : int(bounds[-1]) + 1]:
        return sample._replace(variant=ua.Variant(part, variant.VariantType))
    return Sample(None, Codes.BadIndexRangeNoData)
