# docker build -f Containerfile -t outprop .
FROM python:3.12-bookworm AS build
COPY . /source
RUN python -m venv /opt/outprop && /opt/outprop/bin/pip install --no-cache-dir /source

FROM python:3.12-slim-bookworm
# Nextflow measures its tasks with ps.
RUN apt-get update && apt-get install -y --no-install-recommends procps \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/outprop /opt/outprop
ENV PATH=/opt/outprop/bin:$PATH
CMD ["outprop", "--help"]
