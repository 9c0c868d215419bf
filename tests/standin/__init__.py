"""A stand-in for CuPy and a GPU, for machines that have neither. It is no backend.

The real launch code drives the real ``__global__`` functions, built for the host under ASan and
UBSan. That covers argument types and order, grids, indexing and arithmetic. It does not cover
NVRTC's code generation, the driver, or threads that truly run at once.
"""
