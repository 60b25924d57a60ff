import atexit
import os
import tempfile
from contextlib import ExitStack

import pytest
from hypothesis import settings
from live import Hosted, Scripted
from support import Client, Mosquitto, Running

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Compiled kernels are shared by the tests of one run, and kept out of the user's own cache.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="fusion-cache-")
    os.environ["FUSION_CACHE"] = _cache.name
    atexit.register(_cache.cleanup)


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="count a skip as a failure")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _unless_skipped((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _unless_skipped((yield), collector.config)


def _unless_skipped(report, config):
    if report.skipped and config.getoption("--fail-on-skip"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr}"
    return report


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def new_broker(tmp_path, cleanup):
    """Makes a Mosquitto with the given settings, not yet started."""

    def make(*settings):
        broker = Mosquitto(tmp_path, *settings)
        cleanup.callback(broker.stop)
        return broker

    return make


@pytest.fixture
def broker(new_broker):
    return new_broker().start()


@pytest.fixture
def connect(cleanup):
    def make(port, *topics, **options):
        client = Client(port, *topics, **options)
        cleanup.callback(client.close)
        return client

    return make


@pytest.fixture
def start(tmp_path, cleanup):
    """Starts `fusion` with the given arguments, in the test's folder."""

    def make(*arguments, env=None):
        running = Running(tmp_path, *arguments, env=env)
        cleanup.callback(running.close)
        return running

    return make


@pytest.fixture
def host(tmp_path, cleanup):
    """Starts a pipeline with the given config, on a thread."""

    def make(config, prepare=None):
        hosted = Hosted(tmp_path, config, prepare)
        cleanup.callback(hosted.stop)
        return hosted

    return make


@pytest.fixture
def scripted(cleanup):
    def make(serve):
        server = Scripted(serve)
        cleanup.callback(server.close)
        return server

    return make
