from agent.cli.arguments import ConfigPath
from agent.config.load import load_settings, store_path
from agent.config.plan import Plan
from agent.core.errors import InputError
from agent.core.text import counted, listing


def check(config: ConfigPath) -> None:
    """Report every mistake in a configuration at once. Nothing is changed."""
    from agent.core.reports import Notice
    from agent.engine import Engine
    from agent.store.store import read_snapshot

    settings = load_settings(config, live=None)
    store = store_path(settings)
    if not store.parent.is_dir():
        raise InputError(f"{config}: store.url: the folder {store.parent} does not exist; create it")
    snapshot = read_snapshot(store)
    plan = Plan(settings)
    engine = Engine(plan)
    notices = [event for event in engine.restore(snapshot) if isinstance(event, Notice)]

    parts = {"machine": len(settings.machines), "regulator": len(settings.regulators), "tag": len(engine.tags)}
    parts["alarm"] = len(engine.book.specs)
    use = "live and with files" if settings.source else "with files; the daemon also needs a [source]"
    print(f"{config} is valid: {', '.join(counted(count, kind) for kind, count in parts.items())}, for use {use}")
    used = {*engine.tags, *engine.assets}
    for name in plan.unmatched:
        print(f"alarms.{name} fits no tag yet; it will apply to the columns of a file that it fits")
    if unused := [name for name in settings.tags if name not in used]:
        print(f"nothing uses the tags {listing(unused)}")
    for notice in notices:
        print(f"at the next start, {notice.source}: {notice.message}")
    if orphans := [name for _, name in snapshot.assets if name not in engine.assets]:
        print(f"the store also holds {listing(orphans)}, which it keeps though they are not configured")
