# From the project's root: docker build -f docker/Dockerfile -t cosim .
# BASE is a Debian or Ubuntu image whose python3 package is 3.11 or later.
ARG BASE=debian:bookworm-slim
FROM ${BASE}

# SUMO's wheel links these libraries even when it runs headless. Nothing is ever drawn, so the Mesa
# drivers that libgl1 brings are removed.
RUN apt-get update -qq \
    && apt-get install -qq -y --no-install-recommends python3 python3-venv ca-certificates \
        libgl1 libx11-6 libxext6 libxrender1 libatomic1 libexpat1 \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt \
        /usr/lib/*/dri /usr/lib/*/libLLVM* /usr/lib/*/libz3*

# Behind a proxy that inspects TLS: the path of a mounted CA bundle.
ARG PIP_CERT=/etc/ssl/certs/ca-certificates.crt
COPY pyproject.toml constraints.txt README.md /src/
COPY cosim /src/cosim
COPY optimizer /src/optimizer
COPY sumo_scenarios /src/sumo_scenarios
RUN python3 -m venv /opt/cosim \
    && /opt/cosim/bin/pip install -q --no-cache-dir -c /src/constraints.txt /src \
    && cd /opt/cosim/lib/python*/site-packages \
    && rm -rf /src sumo/lib64 pyarrow/include pyarrow/*flight* pulp/solverdir/cbc/osx \
        pulp/solverdir/cbc/win \
    && find sumo/bin -type f ! -name sumo ! -name netconvert ! -name duarouter -delete \
    && find sumo/tools -mindepth 1 -maxdepth 1 ! -name randomTrips.py -exec rm -rf {} + \
    && find numpy scipy numba matplotlib pandas pyarrow pyogrio -name tests -prune -exec rm -rf {} + \
    && useradd --uid 1000 --no-create-home cosim \
    && install -d -o cosim /work

# The install is read-only, so kernels are cached beside it. A first run fills the cache, which is
# open to all because `docker run --user` may name anyone.
ENV PATH=/opt/cosim/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/cosim/numba \
    MPLCONFIGDIR=/var/cache/cosim/matplotlib
RUN cosim run --set sampling.instances=5 --compare --shared-phases --out /tmp/first >/dev/null \
    && cosim plan --set sampling.instances=5 --out /tmp/first --overwrite >/dev/null \
    && cosim plan --set sampling.instances=5 --budget 2 --out /tmp/first --overwrite >/dev/null \
    && rm -rf /tmp/first \
    && chmod -R a+rwX /var/cache/cosim

USER 1000
WORKDIR /work
ENTRYPOINT ["cosim"]
CMD ["--help"]
