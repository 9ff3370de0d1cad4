"""Objects with plain variables: machines, regulators, tags, states and the daemon's health."""

from collections.abc import Callable, Mapping
from datetime import datetime

from agent.core.reports import Output, OutputSpec
from agent.opcua_server.units import engineering_unit
from agent.ua.server.model import Member, ObjectNode, Reading, Shape, standard_property, variable
from agent.ua.wire import Codes, Ids

_TYPES = {bool: Ids.Boolean, int: Ids.UInt32, float: Ids.Double, str: Ids.String, datetime: Ids.DateTime}
_UNKNOWN = Output(None)


def output_variable(spec: OutputSpec) -> Member:
    def read(outputs: Mapping[str, Output]) -> Reading:
        value, current = outputs.get(spec.name, _UNKNOWN)
        if value is None:
            return Reading(None, Codes.BadWaitingForInitialData)
        return Reading(value, Codes.Good if current else Codes.UncertainLastUsableValue)

    if not spec.unit:
        return variable(spec.name, _TYPES[spec.kind], read, spec.description)
    unit = engineering_unit(spec.unit)
    members = [standard_property("EngineeringUnits", Ids.EUInformation, lambda _: unit)]
    return variable(
        spec.name, _TYPES[spec.kind], read, spec.description, type_definition=Ids.AnalogUnitType, members=members
    )


class Panel(ObjectNode):
    """Its outputs are worked out only when someone asks, and at most once for each change."""

    __slots__ = ("_compute", "_outputs")

    def __init__(
        self,
        parent: ObjectNode | None,
        name: str,
        shape: Shape,
        description: str,
        compute: Callable[[], Mapping[str, Output]],
    ) -> None:
        super().__init__(parent, name, shape, description)
        self._compute = compute
        self._outputs: Mapping[str, Output] | None = None

    def view(self) -> Mapping[str, Output]:
        if self._outputs is None:
            self._outputs = self._compute()
        return self._outputs

    def outdate(self, time: float) -> None:
        self._outputs, self.time = None, time
