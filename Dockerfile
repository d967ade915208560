# CuPy and NVRTC come from wheels and the driver from the host, so the image needs no CUDA base.
FROM python:3.12-slim AS build

# cuda12, cuda13 or cluster, separated by commas; empty for the CPU alone.
ARG EXTRAS=cuda12

WORKDIR /src
COPY pyproject.toml README.md ./
COPY greekfire greekfire
COPY gpu gpu
COPY cpu_fallback cpu_fallback
COPY app app
RUN python -m venv /opt/greekfire \
    && /opt/greekfire/bin/pip install --no-cache-dir ".${EXTRAS:+[$EXTRAS]}"

FROM python:3.12-slim

COPY --from=build /opt/greekfire /opt/greekfire
RUN useradd --create-home --uid 10001 greekfire \
    && install -d -o 10001 -m 700 /data
USER 10001
WORKDIR /home/greekfire
VOLUME /data

# GKE mounts the driver under /usr/local/nvidia, and does not tell the loader.
ENV PATH=/opt/greekfire/bin:$PATH:/usr/local/nvidia/bin \
    LD_LIBRARY_PATH=/usr/local/nvidia/lib64 \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    GREEKFIRE_DATABASE=sqlite:////data/greekfire.db \
    GREEKFIRE_HOST=0.0.0.0 \
    GREEKFIRE_PORT=8000
EXPOSE 8000

HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['GREEKFIRE_PORT'])); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]

CMD ["greekfire", "serve"]
