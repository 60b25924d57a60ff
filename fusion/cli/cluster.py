import sys
from typing import TYPE_CHECKING

import typer

from fusion.cli.arguments import ConfigPath
from fusion.errors import ConfigError, RunError

if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable

    from fusion.cluster.layout import Layout
    from fusion.cluster.member import Member
    from fusion.pipeline.plan import Plan

cluster = typer.Typer(help="Look at a pipeline's cluster, or change it.", no_args_is_help=True)

PATIENCE_SECONDS = 20


@cluster.command()
def status(config: ConfigPath) -> None:
    """Show each partition's worker and backlog."""
    from fusion.cli.summary import table

    async def show(layout: "Layout", _: "Member", __: "Plan") -> None:
        from fusion.cluster.admin import standings

        rows = [
            [str(n), worker or "-", str(backlog)] for n, worker, backlog in await standings(layout)
        ]
        print(table([["partition", "worker", "backlog"], *rows], "><>"))

    _on_cluster(config, show)


@cluster.command()
def update(config: ConfigPath) -> None:
    """Make this config the one that workers must agree with. Stop them first. Beliefs are kept."""

    async def change(layout: "Layout", member: "Member", plan: "Plan") -> None:
        from fusion.cluster import admin
        from fusion.models.programs import Programs
        from fusion.store.snapshots import Shape

        shapes = {name: Shape.of(model, Programs(model)) for name, model in plan.filters.items()}
        changes = await admin.update(layout, member.all_terms(layout), shapes)
        print("\n".join(["updated:", *changes]) if changes else "nothing differs", file=sys.stderr)

    _on_cluster(config, change)


def _on_cluster(
    config: ConfigPath, work: "Callable[[Layout, Member, Plan], Awaitable[None]]"
) -> None:
    import asyncio

    from fusion.cli.terminal import load
    from fusion.cluster.member import Member

    plan = load(config)
    if not isinstance(member := plan.mqtt, Member):
        raise ConfigError(f"{config} has no `cluster`")

    async def visit() -> None:
        async with asyncio.timeout(PATIENCE_SECONDS), member.connected() as layout:
            await work(layout, member, plan)

    try:
        asyncio.run(visit())
    except TimeoutError:
        raise RunError(f"no answer from {', '.join(member.access.servers)}") from None
