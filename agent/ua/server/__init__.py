"""An OPC UA server on asyncua's codec, secure channel and standard nodes.

Its services are our own. asyncua's keep every node as heavy objects, check no ownership of sessions or subscriptions,
and lack what alarms need. docs/architecture.md has the comparison.
"""
