"""Copies chosen outputs to nodes on the PLC or the SCADA. Nothing else in the daemon writes to another server."""
