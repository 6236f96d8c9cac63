"""Compiles LLVM IR for this processor with numba's LLVM, and keeps the machine code across processes."""

import contextlib
import hashlib
import os
import threading
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import platformdirs

from csmc_gym.base.files import atomic_path

DIGEST_SIZE = 32
_lock = threading.Lock()
_loaded: dict[str, tuple[int, Any]] = {}


def cache_folder() -> Path:
    return Path(os.environ.get("CSMC_GYM_CACHE") or platformdirs.user_cache_dir("csmc-gym"))


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        features = ""
    return llvm.get_host_cpu_name(), features


def has_feature(name: str) -> bool:
    return f"+{name}" in _processor()[1].split(",")


def _machine() -> Any:
    cpu, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True)


def _module(ir: str) -> Any:
    module = llvm.parse_assembly(ir)
    module.triple = llvm.get_process_triple()
    module.verify()
    return module


def assembly(ir: str) -> str:
    return str(_machine().emit_assembly(_module(ir)))


def load(ir: str) -> int:
    """The address of the IR's function `kernel`, valid for the life of the process."""
    key = hashlib.sha256(repr((ir, _processor(), llvm.get_process_triple(), llvm.llvm_version_info)).encode())
    name = key.hexdigest()[:40]
    with _lock:
        if name not in _loaded:
            engine = llvm.create_mcjit_compiler(_module(""), _machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(ir, cache_folder() / f"{name}.bin")))
            engine.finalize_object()
            _loaded[name] = engine.get_function_address("kernel"), engine
        return _loaded[name][0]


def _object_code(ir: str, path: Path) -> bytes:
    # The cache only saves time: a damaged file is compiled again, and a read-only folder is no error.
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[DIGEST_SIZE:]).digest() == stored[:DIGEST_SIZE]:
            return stored[DIGEST_SIZE:]
    code: bytes = _machine().emit_object(_module(ir))
    with contextlib.suppress(OSError, ValueError), atomic_path(path) as temporary:
        temporary.write_bytes(hashlib.sha256(code).digest() + code)
    return code
