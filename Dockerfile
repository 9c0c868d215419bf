# The benchmark container:
#   docker build -t levygpu .
#   docker run --rm --gpus all --user "$(id -u):$(id -g)" -v "$PWD:/results" levygpu
# CUDA 12, since its driver (525 or later) is the more common one.
ARG BASE=nvidia/cuda:12.9.1-runtime-ubuntu24.04

FROM ${BASE} AS build
# Ubuntu removes superseded package versions, so pinning them would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ python3-dev python3-venv
COPY . /src
# The base has NVRTC and the CUDA libraries. It lacks the headers that CuPy compiles against, which
# cuda-toolkit[cudart] brings.
RUN python3 -m venv /opt/levygpu \
    && LEVYGPU_REQUIRE_NATIVE=1 /opt/levygpu/bin/pip install --no-cache-dir \
        "/src[plot]" "cupy-cuda12x==14.2.*" "cuda-toolkit[cudart,nvrtc]==12.9.*" "sdeint==0.3.0"

FROM ${BASE}
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 10001 levy \
    && install --directory --mode 1777 /var/cache/levygpu /results
COPY --from=build /opt/levygpu /opt/levygpu
# The caches are outside any home, so that --user works too.
ENV PATH=/opt/levygpu/bin:$PATH \
    CUPY_CACHE_DIR=/var/cache/levygpu/cupy \
    CUDA_CACHE_PATH=/var/cache/levygpu/driver \
    MPLCONFIGDIR=/var/cache/levygpu/matplotlib
USER 10001
WORKDIR /results
ENTRYPOINT ["levygpu"]
CMD ["bench", "--folder", "/results"]
