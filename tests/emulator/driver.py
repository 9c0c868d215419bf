"""The parts of CUDA's runtime and driver that CuPy calls. Everything happens at once, in order."""

import ctypes
import inspect
import itertools
import math
import struct
import threading
import traceback
from collections import Counter
from ctypes import POINTER, c_char_p, c_int, c_size_t, c_uint, c_uint64, c_void_p
from typing import NamedTuple

from . import modules

INVALID_VALUE, OUT_OF_MEMORY, NO_DEVICE, INVALID_DEVICE, LAUNCH_FAILED = 1, 2, 100, 101, 719
FUNCTIONS = {}  # the address of each, by its name in C
_DEVICE_BYTES = 2**33
_callbacks = []
_handles = itertools.count(0x1000, 8)
_objects = {}  # modules and kernels, by handle
_runtime = modules.runtime()
Int, Handle = POINTER(c_int), POINTER(c_void_p)


class Launch(NamedTuple):
    name: str
    device: int
    stream: int
    blocks: int


class Card(NamedTuple):
    count: int = 4  # of multiprocessors
    kilohertz: int = 1_000_000
    slowness: int = 32  # of float64
    memory: int = _DEVICE_BYTES


A100 = Card(108, 1_410_000, 2, 40 * 2**30)
H200 = Card(132, 1_980_000, 2, 140 * 2**30)
RTX_3060 = Card(28, 1_780_000, 64, 12 * 2**30)


class Region(ctypes.Structure):
    _fields_ = (("start", c_uint64), ("size", c_uint64), ("device", c_int), ("writable", c_int))


class _Current(threading.local):
    device = 0
    allowed = None  # the regions that the next launch is confined to
    error = b""


class Machine:
    """The devices, and a record of what they were asked to do."""

    def __init__(self):
        self.current = _Current()
        self.reset(architectures=[])

    def reset(self, architectures, card=None):
        self.card, self.runs_kernels = card or Card(), True
        self.architectures, self.current.device = architectures, 0
        self._full_at, self._admits_it, self.is_capturing = math.inf, False, False
        self.forget()

    def leave_free(self, size, admit_it=True):
        """Let another job take all but so many bytes. WSL may not admit that it has."""
        self._full_at, self._admits_it = _runtime.bytes_allocated() + size, admit_it

    def free_bytes(self, as_reported=False):
        if as_reported and not self._admits_it:
            return self.card.memory
        return self._full_at - _runtime.bytes_allocated()

    def forget(self):
        self.launches, self.waits, self.allocations = [], [], Counter()
        self.refusals = 0  # of memory
        self.uploads = self.downloads = self.syncs = self.bytes_copied = 0
        self.selected = set()  # devices, on each of which CUDA would make a context
        self.scratch_bytes()

    @staticmethod
    def scratch_bytes():
        """The most that was allocated at once since it was last asked, beyond what still is."""
        return _runtime.take_peak_bytes()

    @staticmethod
    def kernel(handle):
        return _objects[handle]


machine = Machine()


def exported(*aliases):
    """A function's annotations are its C types. It returns an error code, or nothing."""

    def export(function):
        def call(*arguments):
            try:
                return function(*arguments) or 0
            except Exception:  # ctypes would print it, and report success
                return _failed(traceback.format_exc())

        types = [p.annotation for p in inspect.signature(function).parameters.values()]
        _callbacks.append(ctypes.CFUNCTYPE(c_int, *types)(call))
        address = ctypes.cast(_callbacks[-1], c_void_p).value
        FUNCTIONS.update(dict.fromkeys((function.__name__, *aliases), address))
        return function

    return export


def _failed(message):
    machine.current.error = message.encode()
    return LAUNCH_FAILED


def _in_c(function, *names):
    FUNCTIONS.update(dict.fromkeys(names, ctypes.cast(function, c_void_p).value))


# CuPy calls these from destructors, even after Python has gone.
_in_c(_runtime.release, "cudaFree", "cudaFreeHost")
_in_c(_runtime.do_nothing, "cudaStreamDestroy", "cudaEventDestroy", "cuModuleUnload")
_in_c(_runtime.do_nothing, "cudaGetLastError", "cudaStreamQuery", "cudaEventQuery")
_in_c(_runtime.do_nothing, "cublasDestroy", "cublasSetStream", "cublasSetMathMode")
_in_c(_runtime.do_nothing, "cublasSetPointerMode")


@exported()
def cudaGetDeviceCount(count: Int):
    count[0] = len(machine.architectures)
    return 0 if machine.architectures else NO_DEVICE


@exported()
def cudaGetDevice(device: Int):
    device[0] = machine.current.device


@exported()
def cudaSetDevice(device: c_int):
    if not 0 <= device < max(len(machine.architectures), 1):
        return INVALID_DEVICE
    machine.current.device = device
    machine.selected.add(device)
    return 0


@exported("cudaRuntimeGetVersion", "cuDriverGetVersion")
def cudaDriverGetVersion(version: Int):
    import cupy

    major, minor = cupy.cuda.nvrtc.getVersion()
    version[0] = 1000 * major + 10 * minor


@exported()
def cudaDeviceGetAttribute(value: Int, attribute: c_int, device: c_int):
    major, minor = divmod(machine.architectures[device], 10)
    # Threads in a block, shared bytes, the warp, multiprocessors, and threads on one of those.
    known = {75: major, 76: minor, 1: 1024, 8: 49152, 10: 32, 16: machine.card.count, 39: 2048}
    value[0] = (known | {13: machine.card.kilohertz, 87: machine.card.slowness}).get(attribute, 0)


@exported()
def cudaGetDeviceProperties(properties: c_void_p, device: c_int):
    # The name, identifiers, memory, shared memory, registers and the warp. The rest are zero.
    head = struct.pack("256s28xQQii", b"PTX on the host", _DEVICE_BYTES, 49152, 65536, 32)
    ctypes.memmove(properties, head.ljust(1000, b"\0"), 1000)


@exported()
def cudaDeviceCanAccessPeer(can: Int):
    can[0] = 0


@exported()
def cudaMemGetInfo(free: POINTER(c_size_t), total: POINTER(c_size_t)):
    free[0], total[0] = machine.free_bytes(as_reported=True), machine.card.memory


@exported()
def cudaMalloc(pointer: Handle, size: c_size_t):
    machine.allocations[machine.current.device] += 1
    arguments = (c_size_t(size), machine.current.device, machine.runs_kernels)
    fits = size < _DEVICE_BYTES and size <= machine.free_bytes()
    pointer[0] = _runtime.allocate(*arguments) if fits else None
    machine.refusals += not fits
    return 0 if pointer[0] else OUT_OF_MEMORY


@exported()
def cudaHostAlloc(pointer: Handle, size: c_size_t):
    return ctypes.CDLL(None).posix_memalign(pointer, c_size_t(256), c_size_t(size))


def device_of(address, size):
    return _runtime.device_of(c_void_p(address), c_size_t(size))


@exported()
def cudaPointerGetAttributes(attributes: Int, address: c_void_p):
    device = device_of(address, 1)
    attributes[0], attributes[1] = 2 * (device >= 0), device  # the kind of memory comes first


@exported()
def cudaMemcpyAsync(target: c_void_p, source: c_void_p, size: c_size_t, kind: c_int):
    on_devices = [device_of(address, size) >= 0 for address in (source, target)]
    if size and on_devices != {1: [False, True], 2: [True, False], 3: [True, True]}.get(
        kind, on_devices
    ):
        return INVALID_VALUE
    machine.uploads += on_devices == [False, True]
    machine.downloads += on_devices == [True, False]
    machine.bytes_copied += size * (on_devices[0] != on_devices[1])
    ctypes.memmove(target, source, size)
    return 0


@exported()
def cudaMemcpy(target: c_void_p, source: c_void_p, size: c_size_t, kind: c_int):
    machine.syncs += kind != 3
    return cudaMemcpyAsync(target, source, size, kind)


@exported("cudaMemcpyPeerAsync")
def cudaMemcpyPeer(target: c_void_p, _: c_int, source: c_void_p, __: c_int, size: c_size_t):
    return cudaMemcpyAsync(target, source, size, 3)


@exported("cudaMemsetAsync")
def cudaMemset(target: c_void_p, value: c_int, size: c_size_t):
    if size and device_of(target, size) != machine.current.device:
        return INVALID_VALUE
    ctypes.memset(target, value, size)
    return 0


@exported(
    *("cudaStreamCreateWithFlags", "cudaStreamCreateWithPriority", "cuCtxGetCurrent"),
    *("cudaEventCreate", "cudaEventCreateWithFlags", "cublasCreate"),
)
def cudaStreamCreate(handle: Handle):
    handle[0] = next(_handles)


@exported()
def cudaStreamIsCapturing(stream: c_void_p, status: Int):
    status[0] = machine.is_capturing


@exported("cudaDeviceSynchronize", "cudaEventSynchronize")
def cudaStreamSynchronize():
    machine.syncs += 1


_recorded_on = {}


@exported()
def cudaEventRecord(event: c_void_p, stream: c_void_p):
    _recorded_on[event] = stream or 0


@exported()
def cudaStreamWaitEvent(stream: c_void_p, event: c_void_p):
    machine.waits.append((stream or 0, _recorded_on[event]))


@exported()
def cuGetErrorName(code: c_int, name: POINTER(c_char_p)):
    name[0] = b"EMULATOR"


@exported()
def cuGetErrorString(code: c_int, text: POINTER(c_char_p)):
    text[0] = machine.current.error


def _keep(handle, value):
    handle[0] = next(_handles)
    _objects[handle[0]] = value


_loaded = {}


@exported()
def cuModuleLoadData(module: Handle, text: c_char_p):
    if text not in _loaded:
        _loaded[text] = modules.load(text.decode())
    _keep(module, _loaded[text])


@exported()
def cuModuleGetFunction(function: Handle, module: c_void_p, name: c_char_p):
    _keep(function, _objects[module][name.decode()])


@exported()
def cuFuncGetAttribute(value: Int, attribute: c_int, function: c_void_p):
    value[0] = 0 if attribute else _objects[function].most_threads


@exported()
def cuLaunchKernel(
    function: c_void_p,
    grid_x: c_uint,
    grid_y: c_uint,
    grid_z: c_uint,
    block_x: c_uint,
    block_y: c_uint,
    block_z: c_uint,
    shared_bytes: c_uint,
    stream: c_void_p,
    arguments: Handle,
):
    kernel, current = _objects[function], machine.current
    shape = (grid_x, grid_y, grid_z, block_x, block_y, block_z)
    if not all(shape) or grid_x >= 2**31 or math.prod(shape[3:]) > kernel.most_threads:
        return _failed(f"no GPU launches {grid_x} blocks of {block_x} threads of {kernel.name}")
    machine.launches.append(Launch(kernel.name, current.device, stream or 0, grid_x))
    if not machine.runs_kernels:
        return 0
    allowed = current.allowed
    regions = None if allowed is None else (Region * (len(allowed) + 1))(*allowed)
    fault = _runtime.launch(
        c_void_p(kernel.entry),
        arguments,
        (c_uint * 6)(*shape),
        kernel.waits,
        current.device,
        regions,
        len(allowed or ()),
    )
    return _failed(f"{kernel.name}: {fault.decode()}") if fault else 0
