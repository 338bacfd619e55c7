"""LLVM: optimises a unit's text into an object file."""

from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

#: How hard LLVM optimises the text, and then the machine code.
SETTINGS = (2, 2)


@cache
def processor() -> tuple[str, str, str, str]:
    """All that machine code depends on, besides its text."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, llvmlite.__version__


@cache
def _target_machine() -> Any:
    triple, name, features, _ = processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(
        cpu=name, features=features, opt=SETTINGS[1], reloc="pic", codemodel="small"
    )


def object_file(text: str) -> bytes:
    machine = _target_machine()
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        options = llvm.create_pipeline_tuning_options(speed_level=SETTINGS[0])
        options.loop_unrolling = options.loop_vectorization = False
        options.loop_interleaving = options.slp_vectorization = False
        builder = llvm.create_pass_builder(machine, options)
        builder.getModulePassManager().run(module, builder)
        return bytes(machine.emit_object(module))
