"""From a kernel's source to a function that ctypes can call, through a cache on disk.

A kernel is one checksummed object file, named by all that went into it and put in place by a rename, so parallel
writers cannot tear it. A file that is missing or damaged is compiled again, and a cache that cannot be written is done
without.
"""

import ctypes
import hashlib
import os
import re
import threading
import uuid
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from rtm.installation import fingerprint
from rtm.simd import target

ENTRY = "rtm_kernel"
_CHECKSUM_BYTES = 32  # a SHA-256 of the key and the code, with which a file in the cache begins
_lock = threading.Lock()  # LLVM's global context serves one thread at a time


@dataclass(frozen=True)
class Kernel:
    """A compiled function of integers and addresses. Calling it releases the GIL."""

    address: int
    engine: Any  # owns the machine code

    def __call__(self, *arguments: int) -> None:
        ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(arguments))(self.address)(*arguments)


_kernels: dict[str, Kernel] = {}


def compiled(source: str) -> Kernel:
    """The function `kernel` that `source` defines. Only rtm's own code generator writes such source."""
    if source not in _kernels:
        with _lock:
            if source not in _kernels:
                _kernels[source] = _link(_object_code(source))
    return _kernels[source]


def cache_folder() -> Path:
    if chosen := os.environ.get("RTM_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "rtm"


@cache
def _toolchain() -> str:
    """All that a kernel's machine code depends on besides its source: rtm's code, llvmlite and the processor."""
    code = fingerprint("simd", "noise", "solver")
    return repr((code, llvmlite.__version__, target.CPU, target.FEATURES))


def _entry(source: str) -> tuple[bytes, Path]:
    """The key of this source in the cache, and its file there."""
    key = hashlib.sha256((_toolchain() + llvm.get_process_triple() + source).encode()).digest()
    return key, cache_folder() / f"{key.hex()[:32]}.o"


def is_ready(source: str) -> bool:
    """Is this source already loaded, or in the cache on disk?"""
    return source in _kernels or os.path.exists(_entry(source)[1])


def _object_code(source: str) -> bytes:
    """The machine code of this source: from the cache if it is there and whole, or else compiled and cached."""
    key, file = _entry(source)
    with suppress(OSError):
        stored = file.read_bytes()
        checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(key + code).digest() == checksum:
            return code
    code = _compile(source)
    draft = file.with_suffix(f".{uuid.uuid4().hex}")
    with suppress(OSError):
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            draft.write_bytes(hashlib.sha256(key + code).digest() + code)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)
    return code


def _compile(source: str) -> bytes:
    from rtm.simd.translate import translate

    module = llvm.parse_assembly(str(translate(source, ENTRY)))
    machine = target.machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    code = machine.emit_object(module)
    if helper := re.search(rb"\0(__\w+ti\d)\0", code):  # LLVM can put a wide division in place of a loop
        raise RuntimeError(f"a kernel must stand alone, but this one calls {helper[1].decode()}")
    return code


def _link(code: bytes) -> Kernel:
    """Load machine code into this process."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target.machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return Kernel(engine.get_function_address(ENTRY), engine)
