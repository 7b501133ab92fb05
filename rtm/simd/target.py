"""The processor that kernels are compiled for. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES choose another, as for Numba."""

import os

import llvmlite.binding as llvm

CPU = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
FEATURES = os.environ.get("NUMBA_CPU_FEATURES", "" if CPU == "generic" else llvm.get_host_cpu_features().flatten())
_IS_X86 = llvm.get_process_triple().startswith("x86") and CPU != "generic"
# REGISTER is the number of doubles in one vector register.
if "+avx512f" in FEATURES.split(","):
    REGISTER = 8
elif _IS_X86:
    REGISTER = 4
else:
    REGISTER = 2
# A Pack is several registers, so that the long dependency chains of Philox and of polynomials overlap.
REGISTERS = 4


def machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic"
    return target.create_target_machine(CPU, FEATURES, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)
