# One image for the scheduler, the workers and the client, so that their versions agree.
#   docker build -f deploy/Dockerfile -t hawkesdask .
FROM python:3.12-slim

COPY pyproject.toml README.md LICENSE /src/
COPY hawkesdask /src/hawkesdask
RUN pip install --no-cache-dir "/src[s3,cluster,plot]" \
    && useradd --create-home --uid 1000 hawkesdask

USER 1000
WORKDIR /home/hawkesdask
# The package's own folder is read-only for this user, so compiled loops are kept here.
ENV NUMBA_CACHE_DIR=/tmp/numba
CMD ["hawkesdask", "--help"]
