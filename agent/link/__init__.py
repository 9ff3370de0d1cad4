"""The link to a PLC without its I/O: everything that is decided about time, gaps and pauses.

Begin with `states`. A message from the server passes these modules in turn:

    liveness     whether the channel and the subscription still work
    assembly     gathers messages into publish cycles, with `cycles`; `vitals` reads what the server says of itself
    timeline     gives each sample its time, with `clock`, `speed`, `stamps` and `pauses`
    supervisor   runs the table in `states`, and chooses between two modules with `redundancy`
    merge        makes one stream of several sources

`troubles` turns the state of all links into the findings behind the System alarms.
"""
