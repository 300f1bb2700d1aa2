# Build from the repository's root: docker compose build simulator
FROM python:3.11.9-slim-bookworm

COPY pyproject.toml README.md LICENSE services/constraints.txt /src/
COPY rtsource /src/rtsource
COPY examples/protocols /src/examples/protocols
# pylsl brings its Linux library for x86-64 only. docker-compose.yml asks for that platform, and
# the import stops any other build here.
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src" \
    && python -c "import pylsl" \
    && rm -r /src \
    && useradd --create-home --uid 1000 rtsource \
    && install -d -o rtsource /data

COPY rtsource/lsl/loopback.cfg /etc/rtsource/lsl_api.cfg
ENV LSLAPICFG=/etc/rtsource/lsl_api.cfg

USER 1000
WORKDIR /data
CMD ["rtsource", "simulate", "--name", "rtsource-simulated"]
