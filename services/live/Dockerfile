# Build from the repository's root: docker compose build live
FROM python:3.11.9-slim-bookworm

COPY pyproject.toml README.md LICENSE services/constraints.txt /src/
COPY rtsource /src/rtsource
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src" \
    && rm -r /src \
    && useradd --create-home --uid 1000 rtsource \
    && install -d -o rtsource /data

# LSL stays inside the container, unless deploy/compose.amplifier.yml says otherwise.
COPY rtsource/lsl/loopback.cfg /etc/rtsource/lsl_api.cfg
ENV LSLAPICFG=/etc/rtsource/lsl_api.cfg

USER 1000
WORKDIR /data
EXPOSE 8750
CMD ["rtsource", "serve", "--host", "0.0.0.0", "--port", "8750", "--out", "sessions"]
