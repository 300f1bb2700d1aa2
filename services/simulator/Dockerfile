# Build from the repository's root: docker compose build simulator
FROM python:3.11.9-slim-bookworm

COPY pyproject.toml README.md LICENSE services/constraints.txt /src/
COPY rtsource /src/rtsource
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src" \
    && rm -r /src \
    && useradd --create-home --uid 1000 rtsource \
    && install -d -o rtsource /data

COPY rtsource/lsl/loopback.cfg /etc/rtsource/lsl_api.cfg
ENV LSLAPICFG=/etc/rtsource/lsl_api.cfg

USER 1000
WORKDIR /data
CMD ["rtsource", "simulate", "--name", "rtsource-simulated"]
