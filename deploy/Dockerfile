# One image for every part, so that all have the same code. From the repository's root:
#
#     docker build --file deploy/Dockerfile --tag thiele:local .

FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/thiele \
    && /opt/thiele/bin/pip install --no-cache-dir "/source[postgresql,s3]"

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --create-home thiele
COPY --from=build /opt/thiele /opt/thiele
# Whatever is written at run time goes to /tmp, so the image can be read-only and run under any user id.
ENV PATH="/opt/thiele/bin:$PATH" \
    PYTHONUNBUFFERED=1 \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/tmp/numba \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/tmp/prefect-ui \
    PREFECT_SERVER_UI_API_URL=/api \
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT=false \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    DO_NOT_TRACK=1 \
    DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False \
    DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL=500ms \
    MALLOC_TRIM_THRESHOLD_=67108864 \
    MALLOC_MMAP_THRESHOLD_=33554432
USER 10001:10001
WORKDIR /home/thiele
CMD ["thiele", "--help"]
