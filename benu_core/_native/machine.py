"""Compiling code for this CPU, keeping it on disk, and loading it."""

from __future__ import annotations

import ctypes
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from benu_core._cache_folder import cache_folder

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 6)
_DIGEST_BYTES = hashlib.sha256().digest_size
_MAX_CACHED = 4_000
_llvm_lock = threading.Lock()


def machine_code(
    name: str,
    sources: tuple[Path, ...],
    write: Callable[[], tuple[str, str]],
    cpu: str = "",
    *,
    tuned: bool = True,
) -> tuple[Callable[..., int], str]:
    """`write` gives LLVM text that defines `search`, and a line of notes to keep with its code.

    The name and the `sources` must settle that text, since it is written only if it is not cached.
    """
    with _llvm_lock:
        key = hashlib.sha256(f"{_compiler(sources, cpu)}{name}".encode()).digest()
        folder = cache_folder("kernels")
        path = folder / f"{key.hex()[:40]}.kernel" if folder else None
        stored = _read(path, key) if path else None
        if stored is None:
            text, notes = write()
            stored = notes.encode() + b"\n" + _compile(text, cpu, tuned)
            if path:
                _write(path, key, stored)
        line, _, code = stored.partition(b"\n")
        engine = _load(code, cpu)
        function: Any = _SIGNATURE(engine.get_function_address("search"))
        function.engine = engine  # It owns the machine code.
        return function, line.decode()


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
def _compiler(sources: tuple[Path, ...], cpu: str) -> str:
    sources += tuple(sorted(Path(__file__).parent.glob("*.py")))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    llvm = _llvm()
    return f"{digest}{llvm.llvm_version_info}{llvm.get_process_triple()}{_processor(cpu)}"


def _target(cpu: str, level: int) -> Any:
    name, features = _processor(cpu)
    target = _llvm().Target.from_triple(_llvm().get_process_triple())
    return target.create_target_machine(name, features, level, "pic", "small", jit=True)


def _compile(text: str, cpu: str, tuned: bool) -> bytes:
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
    return code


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
