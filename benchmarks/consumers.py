"""The processes that take the big plant's changes in. Each line on standard input gets one line of figures."""

import asyncio
import json
import logging
import signal
import sys
import threading
import time
from pathlib import Path


def _answer_with(figures):
    def serve():
        for _ in sys.stdin:
            print(json.dumps(figures()), flush=True)

    threading.Thread(target=serve, daemon=True).start()


async def stock_handler(url: str, names: str) -> None:
    from asyncua import Client, ua

    class Handler:
        changes = 0

        def datachange_notification(self, node, value, data):
            self.changes += 1

    logging.disable()
    async with Client(url, timeout=60, watchdog_intervall=60) as client:
        namespace, handler = await client.get_namespace_index("urn:plc"), Handler()
        subscription = await client.create_subscription(100, handler)
        nodes = [client.get_node(ua.NodeId(name, namespace)) for name in json.loads(Path(names).read_text())]
        for at in range(0, len(nodes), 1000):
            await subscription.subscribe_data_change(nodes[at : at + 1000], queuesize=100, sampling_interval=100)
        _answer_with(lambda: {"changes": handler.changes})
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, (stop := asyncio.Event()).set)
        await stop.wait()  # a session that is left open would load the server for an hour


def timed_daemon(config: str) -> None:
    """`plantwatch run`, with a stopwatch round each publish cycle. The alarm nodes are set when the cycle is taken."""
    from agent.cli import main
    from agent.opcua_client import PlcLink
    from agent.ua.client.subscription import Subscription

    take_message, take_cycle = Subscription._take, PlcLink._take
    parts, delays, changes = [], [], [0]

    def note_message(self, message, arrived):
        parts.append((len(message.values.handle), arrived, message.published))
        return take_message(self, message, arrived)

    def note_cycle(self, subscription, cycle):
        take_cycle(self, subscription, cycle)
        monotonic, wall = time.monotonic(), time.time()
        delays.extend((count, monotonic - arrived, wall - sent) for count, arrived, sent in parts)
        changes[0] += len(cycle.samples)
        parts.clear()

    def figures():
        taken = delays[:]
        del delays[: len(taken)]
        return {"changes": changes[0], "delays": taken}

    Subscription._take, PlcLink._take = note_message, note_cycle
    _answer_with(figures)
    sys.argv[1:] = ["run", config]
    main()


if __name__ == "__main__":
    if sys.argv[1] == "daemon":
        timed_daemon(sys.argv[2])
    else:
        import uvloop

        uvloop.run(stock_handler(*sys.argv[2:]))
