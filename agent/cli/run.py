from agent.cli.arguments import ConfigPath
from agent.cli.runtime import configure_logging, run_until_signalled
from agent.config.load import load_settings


def run(config: ConfigPath) -> None:
    """Run the daemon until SIGTERM or Ctrl-C."""
    settings = load_settings(config, live=True)
    configure_logging()

    from agent.daemon import Daemon

    run_until_signalled(lambda stop: Daemon(settings, called=str(config)).run(stop))
