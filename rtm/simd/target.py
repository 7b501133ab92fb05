"""The processor that kernels are compiled for. Numba's NUMBA_CPU_NAME and NUMBA_CPU_FEATURES choose another."""

import os

import llvmlite.binding as llvm

CPU = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
FEATURES = os.environ.get("NUMBA_CPU_FEATURES", "" if CPU == "generic" else llvm.get_host_cpu_features().flatten())
# Several registers' worth, so that the long dependency chains of Philox and of polynomials overlap.
WIDTH = 32 if "+avx512f" in FEATURES.split(",") else 8


def machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic"
    return target.create_target_machine(CPU, FEATURES, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)
