"""Compiles LLVM functions for this processor."""

import functools
import platform
import sys
from collections.abc import Mapping
from typing import Any

import llvmlite
from llvmlite import binding

from thiele.valuation.kernel import keeping
from thiele.valuation.kernel.instructions import DECLARATIONS
from thiele.valuation.kernel.llvm import Function


class MachineCode:
    """Compiled functions. Their addresses hold for as long as this object lives."""

    def __init__(self, functions: list[Function]) -> None:
        text = [*DECLARATIONS, *(function.text() for function in functions), "attributes #0 = { nounwind }"]
        self._engine = compiled("\n".join(text))
        self.addresses = tuple(int(self._engine.get_function_address(f.name)) for f in functions)


def _settings() -> dict[str, Any]:
    """Code and constants are loaded into one block of memory, so the small model's addresses reach."""
    near = (
        {"codemodel": "small", "reloc": "pic"}
        if sys.platform == "linux" and platform.machine() == "x86_64"
        else {}
    )
    return {"cpu": binding.get_host_cpu_name(), "features": _host_features(), "opt": 2, "jit": True} | near


def target_machine(settings: Mapping[str, Any] | None = None) -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        **settings or _settings()
    )


@functools.lru_cache(maxsize=256)
def compiled(text: str) -> binding.ExecutionEngine:
    """A worker that outlasts a close meets the same text again when the close is rerun."""
    settings = _settings()
    machine = target_machine(settings)

    def build() -> bytes:
        module = binding.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        if "alloca" in text:  # the sums of loops belong in registers
            passes = binding.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.run(
                module, binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(0))
            )
        return bytes(machine.emit_object(module))

    compiler = "sroa", llvmlite.__version__, binding.llvm_version_info, machine.triple, settings
    code = keeping.keeper(f"{compiler}\n{text}", build)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine, use_lmm=True)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _host_features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on every platform; the processor's name then decides
        return ""
