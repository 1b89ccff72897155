# Any Debian-like base with Python 3.11 or later and its venv module will do.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
WORKDIR /source
COPY . .
# With the folder that `make wheels` fills, the build needs no network.
RUN python3 -m venv /opt/lls-ingest \
    && if [ -d wheels ]; then set -- --no-index wheels/*.whl; else set -- --constraint constraints.txt '.[nats,parquet]'; fi \
    && /opt/lls-ingest/bin/pip install --quiet --no-cache-dir "$@"

FROM ${BASE}
COPY --from=build /opt/lls-ingest /opt/lls-ingest
COPY config/container.toml /etc/lls-ingest/lls-ingest.toml
RUN useradd --uid 18484 --user-group --no-log-init --home-dir /var/lib/lls-ingest lls-ingest \
    && install -d -o lls-ingest -g lls-ingest -m 755 /var/lib/lls-ingest
ENV PATH=/opt/lls-ingest/bin:/usr/local/bin:/usr/bin:/bin
USER 18484:18484
WORKDIR /var/lib/lls-ingest
VOLUME /var/lib/lls-ingest
EXPOSE 18484/udp 18484/tcp 18480/tcp
HEALTHCHECK --interval=30s --timeout=5s --start-period=30s \
    CMD ["python3", "-c", "import http.client as h, sys; c = h.HTTPConnection('127.0.0.1', 18480); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["lls-ingest"]
CMD ["run", "--config", "/etc/lls-ingest/lls-ingest.toml"]
