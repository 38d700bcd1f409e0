"""Compiling kernels for this CPU, keeping them on disk, and loading them."""

from __future__ import annotations

import ctypes
import hashlib
import json
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from benu_core._cache_folder import cache_folder
from benu_core._kernel.abi import Area, Spec
from benu_core._plan.serial import to_json

Source = tuple[str, tuple[Area, ...]]
"""LLVM text that defines `search`, and the scratch areas that it expects."""

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 6)
_DIGEST_BYTES = hashlib.sha256().digest_size
_MAX_CACHED = 4_000
_llvm_lock = threading.Lock()


@dataclass(frozen=True)
class Kernel:
    spec: Spec
    search: Callable[..., int]
    areas: tuple[Area, ...]
    engine: Any
    """Owns the machine code."""


def kernel_for(spec: Spec) -> Kernel:
    """BENU_CPU names another CPU to compile for, such as `x86-64` for one without AVX2."""
    return _kernel_for(spec, os.environ.get("BENU_CPU", ""))


@lru_cache(maxsize=512)
def _kernel_for(spec: Spec, cpu: str) -> Kernel:
    def write() -> Source:
        from benu_core._kernel.lower import lower

        return lower(spec)

    return Kernel(spec, *_machine_code(to_json(spec), write, cpu, tuned=spec.tuned))


@cache
def list_toggler() -> tuple[Callable[..., int], Any]:
    """The routine of `toggle.py`, and what owns its machine code."""

    def write() -> Source:
        from benu_core._kernel.toggle import toggle_lists

        return toggle_lists(), ()

    function, _, engine = _machine_code("toggle", write, "", tuned=True)
    return function, engine


def _machine_code(
    name: str, write: Callable[[], Source], cpu: str, *, tuned: bool
) -> tuple[Callable[..., int], tuple[Area, ...], Any]:
    with _llvm_lock:
        key = hashlib.sha256(f"{_compiler(cpu)}{name}".encode()).digest()
        folder = cache_folder("kernels")
        path = folder / f"{key.hex()[:40]}.kernel" if folder else None
        stored = _read(path, key) if path else None
        if stored is None:
            stored = _compile(*write(), cpu, tuned)
            if path:
                _write(path, key, stored)
        areas, _, code = stored.partition(b"\n")
        engine = _load(code, cpu)
        function = _SIGNATURE(engine.get_function_address("search"))
        return function, tuple(Area(*area) for area in json.loads(areas)), engine


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def _processor(cpu: str) -> tuple[str, str]:
    llvm = _llvm()
    if cpu:
        return cpu, ""
    with suppress(RuntimeError):
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return llvm.get_host_cpu_name(), ""


@cache
def _compiler(cpu: str) -> str:
    """All that a kernel's code depends on besides its plan, this package's own source included."""
    package = Path(__file__).parent
    sources = [*sorted(package.glob("*.py")), package.parent / "_plan" / "cost.py"]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    llvm = _llvm()
    return f"{digest}{llvm.llvm_version_info}{llvm.get_process_triple()}{_processor(cpu)}"


def _target(cpu: str, level: int) -> Any:
    name, features = _processor(cpu)
    target = _llvm().Target.from_triple(_llvm().get_process_triple())
    return target.create_target_machine(name, features, level, "pic", "small", jit=True)


def _compile(text: str, areas: tuple[Area, ...], cpu: str, tuned: bool) -> bytes:
    llvm = _llvm()
    target = _target(cpu, 2 if tuned else 0)
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.verify()
    if tuned:
        options = llvm.create_pipeline_tuning_options(speed_level=1)
        # The loops are short, so vectorising or unrolling them adds only hard-to-guess branches.
        options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
        passes = llvm.create_pass_builder(target, options)
        passes.getModulePassManager().run(module, passes)
    code: bytes = target.emit_object(module)
    return json.dumps([astuple(area) for area in areas]).encode() + b"\n" + code


def _load(code: bytes, cpu: str) -> Any:
    llvm = _llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target(cpu, 0))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _read(path: Path, key: bytes) -> bytes | None:
    """None for a file that is missing or damaged, since running one could do anything."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, stored = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return stored if hashlib.sha256(key + stored).digest() == digest else None


def _write(path: Path, key: bytes, stored: bytes) -> None:
    """The cache only saves time, so a full or read-only disk is no error."""
    with suppress(OSError):
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(key + stored).digest() + stored)
        os.replace(file.name, path)
        cached = list(os.scandir(path.parent))
        if len(cached) > _MAX_CACHED:
            cached.sort(key=lambda entry: entry.stat().st_mtime)
            for entry in cached[: _MAX_CACHED // 4]:
                os.unlink(entry.path)
