"""What the compiler cannot serve, as far as that is known without trying."""

import platform
import sys

from desim._engines.interface import Request

#: The versions of CPython whose bytecode the front end reads.
VERSIONS = ((3, 11), (3, 12), (3, 13), (3, 14))


def platform_obstacle() -> str | None:
    if sys.implementation.name != "cpython" or sys.version_info[:2] not in VERSIONS:
        known = ", ".join(f"{major}.{minor}" for major, minor in VERSIONS)
        own = f"{platform.python_implementation()} {platform.python_version()}"
        return f"the compiler reads the bytecode of CPython {known}, and this is {own}"
    if sys.platform != "linux" or platform.machine() != "x86_64" or sys.maxsize < 2**32:
        return "the compiler needs Linux on an x86-64 processor"
    return None


def obstacle(request: Request) -> str | None:
    if request.own_streams:
        return "compiled code reads desim's own streams only"
    listener = request.listener
    if request.task == "replay" or not (listener is None or listener.is_plain):
        return "this kind of run is followed step by step, on SimPy"
    return platform_obstacle()
