"""Publishes alarms, outputs and health as plain variables. docs/opcua.md lists them."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

from asyncua import Server, ua

from agent.alarms.book import COMMANDS
from agent.core.reports import AlarmEvent, Life, Output, OutputSpec
from agent.core.text import to_datetime
from agent.engine import Changes, Engine
from agent.opcua_server.methods import Execute, Methods
from agent.ua.addressing import NAMESPACE
from agent.ua.serving import Nodes, listen, prepare

_TYPES = {
    bool: ua.VariantType.Boolean,
    int: ua.VariantType.UInt32,
    float: ua.VariantType.Double,
    str: ua.VariantType.String,
    datetime: ua.VariantType.DateTime,
}
_ALARM_VARIABLES = (
    OutputSpec(
        "Active",
        bool,
        "The alarm is shown: not shelved, suppressed or out of service. Uncertain while it cannot be judged",
    ),
    OutputSpec("Acked", bool, "False from when the alarm is raised until it is acknowledged"),
    OutputSpec("Message", str, "What was found, or why the alarm cleared"),
    OutputSpec("State", str, "Its state in the life cycle of ISA-18.2"),
    OutputSpec("Advice", str, "What to do"),
)
_HEALTH = (
    OutputSpec("Connected", bool, "Data is coming from the PLC"),
    OutputSpec("Heartbeat", int, "Counts up once a second while the daemon lives"),
    OutputSpec("AnyActive", bool, "At least one alarm is active"),
    OutputSpec("ActiveCount", int, "The number of active alarms"),
    OutputSpec("BlindCount", int, "The number of alarms that cannot be judged now"),
)


class AlarmServer:
    def __init__(self, url: str, engine: Engine, execute: Execute) -> None:
        self._url = url
        self._engine = engine
        self._execute = execute
        self._server = Server()
        self._published: dict[str, Output] = {}
        self._blind: set[str] = set()
        self._nodes: Nodes

    async def build(self) -> None:
        self._nodes = nodes = await prepare(self._server, self._url, "Plantwatch", "urn:plantwatch:daemon", NAMESPACE)
        methods = Methods(nodes, self._url, self._execute)
        for folder in ("Alarms", "Machines", "Regulators", "Tags", "States"):
            await nodes.add_object(None, folder, folder=True)
        await self._add_variables(await nodes.add_object(None, "System", "The daemon's health"), _HEALTH)
        for action in COMMANDS:
            await methods.add("System", None, action)
        for spec in self._engine.book.specs.values():
            path = await nodes.add_object("Alarms", spec.name, spec.description)
            await self._add_variables(path, _ALARM_VARIABLES)
            await nodes.add_variable(path, "Severity", ua.VariantType.UInt16, "From 1 to 1000")
            await self._write(path, {"Severity": Output(spec.severity), "Advice": Output(spec.advice)})
            await self._write_alarm(spec.name)
        for asset in self._engine.assets.values():
            path = await nodes.add_object(asset.family, asset.name)
            await self._add_variables(path, asset.output_specs)
            for action in asset.actions:
                await methods.add(path, asset.name, action)

    async def start(self) -> None:
        await listen(self._server)

    async def stop(self) -> None:
        await self._server.stop()

    async def publish(self, events: Iterable[AlarmEvent], changes: Changes) -> None:
        for name, sees in changes.sight.items():
            (self._blind.discard if sees else self._blind.add)(name)
        # Each event is written in turn, so that a subscriber also sees an alarm that came and went in one batch.
        for event in events:
            await self._show(event.alarm, event.after, event.message, event.alarm not in self._blind, event.time)
        for name in changes.sight:
            await self._write_alarm(name, name not in self._blind)
        for asset in changes.assets:
            await self._write(f"{asset.family}.{asset.name}", asset.outputs(self._engine.now))

    async def publish_health(self, connected: bool, heartbeat: int) -> None:
        book = self._engine.book
        known = connected or bool(book.active)
        health = {
            "Connected": Output(connected),
            "Heartbeat": Output(heartbeat % 2**32),
            "AnyActive": Output(bool(book.active), known),
            "ActiveCount": Output(len(book.active), known),
            "BlindCount": Output(len(self._blind)),
        }
        await self._write("System", health)
        # Without the link nothing is known of the tags; before the first attempt, nothing of the link.
        await self._write_alarm("System.BadTags", connected)
        await self._write_alarm("System.SourceLost", known)

    async def _add_variables(self, parent: str, specs: Iterable[OutputSpec]) -> None:
        for spec in specs:
            await self._nodes.add_variable(parent, spec.name, _TYPES[spec.kind], spec.description)

    async def _write_alarm(self, name: str, current: bool = True) -> None:
        state = self._engine.book.states[name]
        shown = self._published.get(f"Alarms.{name}.Message")
        await self._show(name, state.life, str(shown.value) if shown else state.message, current)

    async def _show(self, name: str, life: Life, message: str, current: bool, time: float | None = None) -> None:
        # Active comes last, so that the rest is there when a client sees it turn true.
        values = {"Message": Output(message), "State": Output(life.value), "Acked": Output(life.acked)}
        values["Active"] = Output(life.active, current)
        await self._write(f"Alarms.{name}", values, time)

    async def _write(self, parent: str, outputs: Mapping[str, Output], time: float | None = None) -> None:
        for name, output in outputs.items():
            path = f"{parent}.{name}"
            if self._published.get(path) == output:
                continue
            self._published[path] = output
            status = ua.StatusCodes.Good if output.current else ua.StatusCodes.UncertainLastUsableValue
            if output.value is None:
                status = ua.StatusCodes.BadWaitingForInitialData
            await self._nodes.write(
                path, output.value, datetime.now(UTC) if time is None else to_datetime(time), status
            )
