"""The embedded OPC UA server that the SCADA reads."""
