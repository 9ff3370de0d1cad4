from agent.cli.arguments import AsJson, ConfigPath
from agent.cli.output import print_json, print_table
from agent.config.load import load_settings, store_place
from agent.core.text import iso_time

_LIVE_ONLY = ("ExpectedPosition", "Deviation", "Steady", "Explanation", "CellError")


def regulators(config: ConfigPath, as_json: AsJson = False) -> None:
    """Show each regulator's health as the store has it. --json adds the drift history and the old baselines."""
    settings = load_settings(config)

    from agent.engine import Engine
    from agent.store.store import read_snapshot
    from agent.workpoint.regulator import Regulator

    engine = Engine.from_settings(settings)
    engine.restore(read_snapshot(store_place(settings)))
    for name, asset in engine.assets.items():
        if not isinstance(asset, Regulator):
            continue
        values = {key: output.value for key, output in asset.outputs(0.0).items() if key not in _LIVE_ONLY}
        active = sorted(spec.name for spec in asset.alarms if spec.name in engine.book.active)
        memory = asset.snapshot(0.0)
        if as_json:
            history = [{**block._asdict(), "time": iso_time(block.time)} for block in memory.blocks.values()]
            retired = [
                {"began": iso_time(old.reference.began), "retired": iso_time(old.retired), "why": old.why}
                | {"running_hours": old.usage.running_hours, "drift": [block.deviation for block in old.blocks]}
                for old in memory.retired
            ]
            ranges = memory.reference and memory.reference.ranges
            extras = {"active": active, "ranges": ranges, "history": history, "old_baselines": retired}
            print_json({"regulator": name, **values, **extras})
            continue
        rows = [(key, f"{value:.4g}" if isinstance(value, float) else value) for key, value in values.items()]
        rows += [("Old baselines", len(memory.retired)), ("Active alarms", ", ".join(active) or "none")]
        print_table((name, ""), [(f"  {key}", "-" if value is None else value) for key, value in rows])
