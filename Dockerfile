# Any Debian or Ubuntu image will do that has Python 3.11 or later as `python`, with pip and headers.
ARG BASE_IMAGE=python:3.11-slim

FROM $BASE_IMAGE AS build
RUN apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev
WORKDIR /src
ENV PIP_PYTHON=/opt/burstline/bin/python PIP_NO_CACHE_DIR=1

# The libraries come first, so that a change to the source does not fetch them again.
COPY pyproject.toml .
RUN python -m venv --without-pip /opt/burstline \
    && python -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
print(*project["dependencies"], *project["optional-dependencies"]["plot"], sep="\n")' > libraries.txt \
    && python -m pip install --requirement libraries.txt

# pip forgives C that does not compile, and the nodes would then run slowly.
COPY . .
RUN python -m pip install --verbose --no-deps . \
    && /opt/burstline/bin/burstline --version | tee version.txt \
    && grep --invert-match --quiet 'pure Python' version.txt

FROM $BASE_IMAGE
# The base image has no bytecode, and a read-only container would compile it at every start.
# A new volume at /run/keys takes on this owner, so that keygen can write to it.
RUN python -m compileall -q -j 0 -x '/(tests?|idlelib|site-packages)/' \
        "$(python -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')" \
    && install -d -o 10001 -g 10001 -m 700 /run/keys
COPY --from=build /opt/burstline /opt/burstline
# matplotlib needs a folder to write to, and a read-only container still has /dev/shm.
ENV PATH=/opt/burstline/bin:$PATH MPLCONFIGDIR=/dev/shm/matplotlib
USER 10001:10001
WORKDIR /tmp
# Process 1 loses a signal that it has no handler for yet. One that is blocked waits.
ENTRYPOINT ["env", "--block-signal=INT,TERM", "burstline"]
CMD ["--help"]
