"""The simulated M580: a real OPC UA server in front of the simulated plant."""

import asyncio
import time

import structlog
from asyncua import Server, ua

from agent.core.text import to_datetime
from agent.security.certificates import thumbprint
from agent.security.identity import Identity
from agent.sim.process import Plant
from agent.ua.module_limits import Module, ModuleLimits
from agent.ua.serving import Nodes, listen, prepare
from agent.ua.stopping import stop_serving

NAMESPACE = "urn:plantwatch:sim"
FASTEST = 1000.0
_TICK = 0.02
_LONGEST_TICK = 0.1
"""After a stall the plant's clock falls behind, rather than flooding the clients' queues to catch up."""
_TYPES = {bool: ua.VariantType.Boolean, int: ua.VariantType.Int16, float: ua.VariantType.Float}
_SPARES = {
    "Heartbeat": ua.VariantType.Int16,
    "Alarm": ua.VariantType.Boolean,
    "Valid": ua.VariantType.Boolean,
    "Value": ua.VariantType.Float,
    "Text": ua.VariantType.String,
}


class SimulatedM580:
    """Its clock runs `speed` times as fast as ours, so a step always has its real length in the timestamps."""

    def __init__(self, plant: Plant, url: str, limits: ModuleLimits, speed: float, identity: Identity) -> None:
        self._identity = identity
        self.ready = asyncio.Event()
        self._plant = plant
        self._url = url
        self._speed = speed
        self._server = Server()
        self._module = Module(self._server, limits, time.time())

    async def run(self, stop: asyncio.Event) -> None:
        nodes = await prepare(self._server, self._url, "Simulated M580", self._identity, NAMESPACE)
        await self._build(nodes)
        await listen(self._server)
        self.ready.set()
        structlog.get_logger().info(
            "simulating", url=self._url, speed=self._speed, certificate=thumbprint(self._identity.certificate)
        )
        try:
            await self._scan(nodes, stop)
        finally:
            await stop_serving(self._server)

    async def _build(self, nodes: Nodes) -> None:
        list(self._plant.run(0.0))
        now = to_datetime(time.time())
        for name in dict.fromkeys(process.name for process in self._plant.processes):
            await nodes.add_object(name)
        for process in self._plant.processes:
            for member, value in process.values.items():
                await nodes.add_variable(process.name, member, _TYPES[type(value)])
                await nodes.write(f"{process.name}.{member}", value, now)
        await nodes.add_object("Faults", "Write true to switch a fault on")
        for name, on in self._plant.faults.items():
            await nodes.add_variable("Faults", name, ua.VariantType.Boolean, writable=True)
            await nodes.write(f"Faults.{name}", on, now)
        await nodes.add_object("Plantwatch", "Spare variables for trying write-back")
        for name, kind in _SPARES.items():
            await nodes.add_variable("Plantwatch", name, kind, writable=True)
        await nodes.add_object("Sim")
        await nodes.add_variable("Sim", "Speed", ua.VariantType.Double, "Plant seconds per second", writable=True)
        await nodes.write("Sim.Speed", self._speed, now)

    async def _scan(self, nodes: Nodes, stop: asyncio.Event) -> None:
        plant, module = self._plant, self._module
        epoch, last, until = time.time(), time.monotonic(), 0.0
        while not stop.is_set():
            for name, on in plant.faults.items():
                if bool(nodes.read(f"Faults.{name}")) != on:
                    plant.set_fault(name, not on)
            if isinstance(speed := nodes.read("Sim.Speed"), float) and 0 <= speed <= FASTEST:
                self._speed = speed
            else:  # the daemon takes this node for the truth
                await nodes.write("Sim.Speed", float(self._speed), to_datetime(module.now))
            now = time.monotonic()
            until += min(now - last, _LONGEST_TICK if self._speed > 1 else 10.0) * self._speed
            last = now
            for moment, changed in plant.run(until):
                module.now = epoch + moment
                stamp = to_datetime(module.now)
                for name, value in changed.items():
                    await nodes.write(name, value, stamp)
            module.now = epoch + until
            await module.sample()
            await asyncio.sleep(_TICK)
