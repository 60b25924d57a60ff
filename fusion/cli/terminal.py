"""A run as the terminal sees it: logs, progress, signals and the closing table."""

import asyncio
import gc
import os
import signal
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from fusion.cli.logs import logs_are_json
from fusion.cli.logs import start_logging as start_logging
from fusion.cli.summary import summary
from fusion.config.loader import load_plan
from fusion.errors import ConfigError
from fusion.ledger import log
from fusion.mqtt.recording import Recorder
from fusion.pipeline.plan import Plan
from fusion.pipeline.runner import Runner

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def load(config: Path, loader: Callable[[Path], Plan] = load_plan) -> Plan:
    start_logging()
    plan = loader(config)
    for warning in plan.warnings:
        log.warning("%s", warning)
    return plan


@contextmanager
def recording(plan: Plan, path: Path | None) -> Iterator[None]:
    """While this lasts, what the plan's MQTT sources receive goes to a log."""
    router = plan.mqtt.router
    if not router.subscribers:
        raise ConfigError("the pipeline has no MQTT source to record")
    for other, user in plan.files.items():
        if path and path.resolve() == other.resolve():
            raise ConfigError(f"{path} is the file that {user}. Choose another")
    with closing(Recorder(path)) as recorder:
        router.witnesses.append(recorder.add)
        router.arrivals.watchers.append(recorder.flush)
        yield
        recorder.flush()
    log.info("recorded %s messages", f"{recorder.count:,}")


def run_plan(plan: Plan, *beside: Callable[[Runner], Awaitable[None]]) -> Runner:
    """Run to the end, with each of `beside` as a task for as long as that takes."""
    runner = Runner(plan)
    gc.freeze()  # What is loaded stays, so no collection need look at it, even at the end.
    try:
        asyncio.run(_supervise(runner, [_announce, _show_progress, *beside]))
    finally:
        if runner.output_closed:
            # Python flushes standard output once more as it exits, and would complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        elif runner.ready.is_set() and logs_are_json():
            counts = {ledger.node: ledger.snapshot() for ledger in runner.ledgers}
            log.info("summary", extra={"fields": {"counts": counts}})
        elif runner.ready.is_set():
            print(summary(runner.ledgers), file=sys.stderr)
    return runner


async def _supervise(runner: Runner, beside: list[Callable[[Runner], Awaitable[None]]]) -> None:
    loop = asyncio.get_running_loop()

    def stop(*_: object) -> None:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_DFL)  # The second one ends the process at once.
        loop.call_soon_threadsafe(runner.stop)

    for number in _SIGNALS:
        signal.signal(number, stop)
    tasks = [asyncio.ensure_future(work(runner)) for work in beside]
    try:
        await runner.run()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


async def _announce(runner: Runner) -> None:
    await runner.ready.wait()
    if description := runner.plan.mqtt.description:
        log.info("ready: %s", description)
    elif not runner.plan.ends:
        log.info("ready")


async def _show_progress(runner: Runner) -> None:
    """A bar for a replay that lasts, unless the estimates go to the same screen."""
    plan = runner.plan
    prints = sys.stdout.isatty() and any(plan.labels.get(name) == "stdout" for name in plan.sinks)
    if prints or not plan.ends or not sys.stderr.isatty() or logs_are_json():
        return
    await runner.ready.wait()
    await asyncio.sleep(0.5)
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, redirect_stdout=False, auto_refresh=False
    ) as bar:
        rows = {bar.add_task(escape(name), total=1): s for name, s in plan.sources.items()}
        while True:
            for row, source in rows.items():
                bar.update(row, completed=source.progress or 0)
            bar.refresh()
            await asyncio.sleep(0.2)
