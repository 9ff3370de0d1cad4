from sqlalchemy import Column, Double

from agent.store.rows import Layout, Part, asset_table

_TANKS = asset_table("tanks", Column("highest", Double))

LAYOUT = Layout(
    _TANKS,
    parts=lambda memory: [Part(_TANKS, {None: memory}, lambda item: {"highest": item[0]})],
    load=lambda head, rows_of: (head["highest"],),
)
