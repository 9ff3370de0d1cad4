"""Stops a stock asyncua server while its clients keep reconnecting."""

import asyncio

from asyncua import Server

_TURNS_TO_ACCEPT = 3
"""Of the event loop, until a connection that has just been accepted is known to the server."""


async def stop_serving(server: Server) -> None:
    """asyncua closes its connections first and its port last, and waits for ever for a client that came between."""
    if server.bserver is not None and server.bserver._server is not None:
        server.bserver._server.close()
        for _ in range(_TURNS_TO_ACCEPT):
            await asyncio.sleep(0)
    await server.stop()
