from fusion.cli.arguments import ConfigPath


def run(config: ConfigPath) -> None:
    """Run a pipeline until its sources end, or until Ctrl-C."""
    from fusion.cli.terminal import load, run_plan
    from fusion.errors import ConfigError
    from fusion.ledger import log
    from fusion.sources.push import PushSource

    plan = load(config)
    for name, source in plan.sources.items():
        if isinstance(source, PushSource):
            raise ConfigError(f"{config}: sources.{name}: only a Python program can push to it")
    if not plan.sinks:
        log.warning("%s has no sinks, so nothing is published", config)
    run_plan(plan)
