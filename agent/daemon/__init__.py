"""The running daemon: wires the links, the engine, the server and the store together, and watches over itself."""

from agent.daemon.daemon import Daemon

__all__ = ["Daemon"]
