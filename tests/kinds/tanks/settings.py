from agent.config.table import AssetSettings, TagName


class TankSettings(AssetSettings):
    """The table [tanks.<name>]."""

    level: TagName
    margin: float = 0.0

    @property
    def tags(self):
        return [self.level]
