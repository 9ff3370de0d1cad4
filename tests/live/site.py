"""A daemon that watches a node-opcua PLC's machine and regulator through a proxy."""

import asyncio
import threading
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta

from testbed import field
from testbed.processes import PATIENCE, add_users, free_url, journal, observe, stop_cleanly, wait_for
from testbed.proxy import Proxy, port_of

COUNTER = field.tag_lines(["pulse"]) + 'pulses = { kind = "pulse_counter", of = "pulse" }\n'


class Site:
    """The PLCs, their proxies, the daemon, and a client of the daemon that a test without an event loop can ask."""

    def __init__(self, folder, peer, processes):
        self.folder, self.url, self.config = folder, free_url(), folder / "plant.toml"
        self.plcs, self.proxies = {}, {}
        self._peer, self._processes, self._ports = peer, processes, {}
        self._loop, self._clients = asyncio.new_event_loop(), AsyncExitStack()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    @property
    def plc(self):
        return self.plcs["plc"]

    @property
    def proxy(self):
        return self.proxies["plc"]

    def start_plc(self, name="plc", **options):
        """Or restart it. Returns its address behind the proxy."""
        if name not in self.proxies:
            self._ports[name] = port_of(free_url())
            self.proxies[name] = Proxy(self._ports[name])
        self.plcs[name] = self._peer("plc", name, port=self._ports[name], **{"machines": 1, "regulators": 1} | options)
        return self.proxies[name].url

    def configure(self, source='security = "none"', tables="", tags=""):
        self.config.write_text(
            f'[server]\nurl = "{self.url}"\nsecurity = "none"\n'
            f'[source]\nurl = "{self.proxy.url}"\nsampling = "50ms"\n{source}\n{tables}\n'
            f"[tags]\n{field.tag_lines(field.plant_tags())}{COUNTER}{tags}\n{field.asset_tables()}"
        )

    def start(self, source='security = "none"', tables="", tags="", **plc):
        if "plc" not in self.plcs:
            self.start_plc(**plc)
        self.configure(source, tables, tags)
        self.start_daemon()
        self.until_judging()

    def start_daemon(self, **how):
        add_users(self.folder)
        self.daemon = self._processes.start("run", "plant.toml", **how)
        self.observer = self.ask(self._clients.enter_async_context(observe(self.url, user="engineer")))

    def ask(self, question):
        return asyncio.run_coroutine_threadsafe(question, self._loop).result(2 * PATIENCE)

    def value(self, path):
        return self.ask(self.observer.value(path))

    def until(self, path, wanted, good=True):
        return self.ask(self.observer.until(path, wanted, good=good))

    def call(self, owner, method, *arguments):
        return self.ask(self.observer.node(owner).call_method(self.observer.node(f"{owner}.{method}"), *arguments))

    def until_judging(self):
        self.until("System.Connected", True)
        for alarm in ("M0.Abnormal", "R0.Deviation", "System.SourceLost", "System.BadTags"):
            self.until(f"Alarms.{alarm}.Active", False)

    def until_blind(self):
        for path in ("Alarms.M0.Abnormal.Active", "Alarms.R0.Deviation.Active", "Machines.M0.S"):
            self.until(path, lambda _: True, good=False)

    def until_watched_for(self, seconds):
        """Until the daemon has taken in so much more of the running plant, however far behind a busy host puts it."""

        def last_judged():
            return self.ask(self.observer.data("Regulators.R0.Judged")).SourceTimestamp

        judged = self.value("Regulators.R0.Judged")
        self.until("Regulators.R0.Judged", lambda count: count > judged)
        end = last_judged() + timedelta(seconds=seconds)
        wait_for(lambda: last_judged() >= end)

    def settle(self):
        """Until the daemon has learned that the server's clock ticks."""
        self.until_watched_for(3.5)

    def entries(self):
        return journal(self.folder / "plantwatch.db", "source, state, message, time")

    def raised(self):
        return [source for source, state, *_ in self.entries() if state == "raised"]

    def gaps(self):
        return [message for source, _, message, _ in self.entries() if source == "System" and message.startswith("gap")]

    def until_raised(self, alarm):
        """Returns when, and with what message."""
        found = wait_for(lambda: [row for row in self.entries() if row[:2] == (alarm, "raised")])[-1]
        return datetime.fromisoformat(found[3]).replace(tzinfo=UTC).timestamp(), found[2]

    def finish(self, *raised, gaps=None):
        """Lets a wrong judgement show, stops the daemon, and checks that only these alarms were ever raised."""
        self.until_judging()
        self.until_watched_for(2)
        self.ask(self._clients.aclose())
        stop_cleanly(self.daemon)
        assert set(self.raised()) == set(raised), self.entries()
        assert len(self.gaps()) == gaps if gaps is not None else self.gaps()

    def close(self):
        try:
            self.ask(self._clients.aclose())
        finally:
            for proxy in self.proxies.values():
                proxy.close()
            self._loop.call_soon_threadsafe(self._loop.stop)
