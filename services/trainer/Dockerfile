# Build from the repository's root: docker compose build scheduler
FROM python:3.11.9-slim-bookworm

COPY pyproject.toml README.md LICENSE services/constraints.txt /src/
COPY rtsource /src/rtsource
COPY examples/protocols /src/examples/protocols
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[cluster,iclabel]" \
    && rm -r /src \
    && useradd --create-home --uid 1000 rtsource \
    && install -d -o rtsource /data

USER 1000
WORKDIR /data
CMD ["rtsource", "cohort", "--help"]
