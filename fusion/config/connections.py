"""Choose what carries a pipeline's topics, and what keeps its state."""

from pathlib import Path
from typing import Any

from fusion.config.pipeline import PipelineConfig
from fusion.config.places import Place
from fusion.config.validation import validate
from fusion.mqtt.link import Link
from fusion.mqtt.playback import Playback
from fusion.mqtt.settings import MqttConfig
from fusion.mqtt.transport import Transport
from fusion.pipeline.arrivals import Arrivals
from fusion.store.base import Store
from fusion.store.local import LocalStore, StoreConfig


def connect(
    config: PipelineConfig, root: Place, recording: Path | None, files: dict[Path, str]
) -> tuple[Transport, Store | None]:
    """Neither is open yet. `files` gains those that they use."""
    arrivals, mqtt = Arrivals(), validate(MqttConfig, config.mqtt or {}, root / "mqtt")
    if recording:
        files[recording] = "is replayed"
        return Playback(recording, arrivals), None
    if config.cluster is not None:
        from fusion.cluster.member import Member
        from fusion.cluster.settings import ClusterConfig

        if config.store:
            (root / "store").error("a cluster keeps its state on its servers. Leave `store` out")
        if mqtt and mqtt.status:
            (root / "mqtt" / "status").warn("workers publish none. See `fusion cluster status`")
        if cluster := validate(ClusterConfig, config.cluster, root / "cluster"):
            file = root.findings.file or "pipeline.yaml"
            member = Member(cluster.access(root / "cluster"), arrivals, file)
            return member, member.store
    link = Link((mqtt or MqttConfig.model_validate({})).access(root / "mqtt"), arrivals)
    if (settings := load_store(config.store, root / "store")) is None:
        return link, None
    store = LocalStore(settings, link, root / "store")
    files[store.path] = "is the store"
    return link, store


def load_store(data: Any, place: Place) -> StoreConfig | None:
    """An empty path, as `${STORE:-}` may give, is no store."""
    if not data:
        return None
    return validate(StoreConfig, {"path": data} if isinstance(data, str) else data, place)
