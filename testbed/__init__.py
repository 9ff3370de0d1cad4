"""What the tests and the benchmarks share. It imports neither of them.

In one process, on the engine alone:

- `rig` drives an engine, and `plant`, `press` and `cell` script values into a rig;
- `prepared` does slow set-up once, such as learning a plant;
- `oracle` has the published formulas in their plainest form.

With real processes on loopback:

- `commands` runs commands, and `processes` waits on their logs and their OPC UA nodes;
- `proxy` breaks the network between them;
- `peers` has a PLC and a SCADA on another OPC UA stack, and `field` has that PLC's configuration and history.

`trials` has the seeded experiments on both.
"""
