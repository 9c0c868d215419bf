# The benchmark container:
#   docker build -t levygpu .
#   docker run --rm --gpus all --user "$(id -u):$(id -g)" -v "$PWD:/results" levygpu
# CUDA 12, since it serves more drivers (525 or later) and more GPUs (sm_50 to sm_121).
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
        "/src[models,plot]" "cupy-cuda12x==14.2.*" "cuda-toolkit[cudart,nvrtc]==12.9.*" "sdeint==0.3.0"

FROM ${BASE}
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3 \
    && rm -rf /var/lib/apt/lists/* /usr/local/cuda*/compat \
    && useradd --create-home --uid 10001 levy \
    && install --directory --mode 1777 /var/cache/levygpu /results
COPY --from=build /opt/levygpu /opt/levygpu
# The base asks for the driver of CUDA 12.9 itself (575), or else for its forward-compatibility
# libraries, removed above, which GeForce cards refuse. CuPy loads machine code and not PTX, and that
# runs on any driver for CUDA 12.
ENV NVIDIA_REQUIRE_CUDA="cuda>=12.0"
# The caches are outside any home, so that --user works too.
ENV PATH=/opt/levygpu/bin:$PATH \
    CUPY_CACHE_DIR=/var/cache/levygpu/cupy \
    CUDA_CACHE_PATH=/var/cache/levygpu/driver \
    MPLCONFIGDIR=/var/cache/levygpu/matplotlib
USER 10001
WORKDIR /results
ENTRYPOINT ["levygpu"]
CMD ["bench", "--folder", "/results"]
