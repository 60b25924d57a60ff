FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY fusion fusion
COPY configs configs
COPY simulators simulators
RUN python -m venv /opt/fusion && /opt/fusion/bin/pip install --no-cache-dir '.[cluster]'

FROM python:3.11-slim-bookworm
# The simulator's health check in docker-compose.yml calls mosquitto_sub.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends mosquitto-clients \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home --home-dir /app fusion \
    && install --directory --owner fusion /data
COPY --from=build /opt/fusion /opt/fusion
WORKDIR /app
COPY --chown=fusion configs configs
COPY --chown=fusion simulators simulators
ENV PATH="/opt/fusion/bin:$PATH"
USER 10001
CMD ["fusion", "demo"]
