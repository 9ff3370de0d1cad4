"""What an engineer needs to know of an asset after `learn` or `replay`."""

from collections.abc import Iterator

from agent.core.detector import Asset
from agent.kinds import kind_of


def learned(asset: Asset) -> Iterator[str]:
    if kind := kind_of(asset.family):
        yield from kind.learning_summary(asset)


def replayed(asset: Asset, now: float) -> Iterator[str]:
    if kind := kind_of(asset.family):
        yield from kind.replay_summary(asset)
    elif asset.family == "Tags" and asset.clocked:
        yield counted_up(asset, now)
    elif asset.blind:
        yield f"{asset.name}, at the end: {asset.blind}"


def counted_up(asset: Asset, now: float) -> str:
    values = {name: output.value for name, output in asset.outputs(now).items() if output.value is not None}
    return f"{asset.name}, at the end: {', '.join(f'{name} {value:.8g}' for name, value in values.items())}"
