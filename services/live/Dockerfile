# Build from the repository's root: docker compose build live
FROM python:3.11.9-slim-bookworm

COPY pyproject.toml README.md LICENSE services/constraints.txt /src/
COPY rtsource /src/rtsource
COPY examples/protocols /src/examples/protocols
# pylsl and BrainFlow bring their Linux libraries for x86-64 only. docker-compose.yml asks for that
# platform, and the import stops any other build here, not at the first session.
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[devices]" \
    && python -c "import pylsl" \
    && rm -r /src \
    && useradd --create-home --uid 1000 rtsource \
    && install -d -o rtsource /data /data/rescued

# LSL stays inside the container, unless deploy/compose.amplifier.yml says otherwise.
COPY rtsource/lsl/loopback.cfg /etc/rtsource/lsl_api.cfg
ENV LSLAPICFG=/etc/rtsource/lsl_api.cfg

# The default place is in the home folder, which goes with the container.
ENV RTSOURCE_RESCUE=/data/rescued

USER 1000
WORKDIR /data
EXPOSE 8750
CMD ["rtsource", "serve", "--host", "0.0.0.0", "--port", "8750", "--out", "sessions"]
