"""Loads x86-64 ELF object files into one stretch of memory, and links them there.

LLVM's own loader gives each file pages of its own, anywhere, so that every call is indirect. It
also ends the process over a missing symbol.
"""

import ctypes
import math
import mmap
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from desim._engines.native.errors import GiveUp

_CODE_BYTES = 1 << 27
_SYMBOL_TABLE, _RELOCATIONS, _PROGRAM_BITS, _ALLOCATED, _GLOBAL = 2, 4, 1, 2, 1
#: Each kind of relocation: how it is stored, and whether it counts from its own place.
_KINDS = {1: ("<Q", False), 2: ("<i", True), 4: ("<i", True), 10: ("<I", False), 11: ("<i", False)}
#: Those that point at a word that holds the symbol's address.
_INDIRECT = (9, 41, 42)
#: `jmp *2(%rip)`, and two bytes that align the address that follows it.
_JUMP = b"\xff\x25\x02\x00\x00\x00\xcc\xcc"


class _Section(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    info: int
    alignment: int
    entry_size: int


class _Symbol(NamedTuple):
    name: str
    is_global: bool
    section: int
    value: int


class _File:
    def __init__(self, contents: bytes) -> None:
        self.contents = contents
        (start,), (count,) = (
            struct.unpack_from("<Q", contents, 0x28),
            struct.unpack_from("<H", contents, 0x3C),
        )
        headers = struct.iter_unpack("<IIQQQQIIQQ", contents[start : start + 64 * count])
        self.sections = list(map(_Section._make, headers))
        (table,) = (section for section in self.sections if section.kind == _SYMBOL_TABLE)
        names = self.body(self.sections[table.link])
        self.symbols = [
            _Symbol(
                names[name : names.index(0, name)].decode(), info >> 4 == _GLOBAL, section, value
            )
            for name, info, _, section, value, _ in struct.iter_unpack("<IBBHQQ", self.body(table))
        ]
        #: Where each section that is loaded has been put.
        self.places: dict[int, int] = {}

    def body(self, section: _Section) -> bytes:
        return self.contents[section.offset : section.offset + section.size]

    def relocations(self) -> Iterator[tuple[int, int, _Symbol, int]]:
        for section in self.sections:
            if section.kind == _RELOCATIONS and section.info in self.places:
                for offset, kind, symbol, addend in struct.iter_unpack("<QIIq", self.body(section)):
                    yield self.places[section.info] + offset, kind, self.symbols[symbol], addend


class Loader:
    def __init__(self) -> None:
        access = mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
        self._memory = mmap.mmap(-1, _CODE_BYTES, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS, access)
        self._start = self._free = ctypes.addressof(ctypes.c_char.from_buffer(self._memory))
        # Through the module `math`, a name is found in the very library that it calls.
        self._libraries = ctypes.CDLL(None), ctypes.CDLL(getattr(math, "__file__", None))
        #: The addresses of functions, and the numbers that other symbols stand for.
        self.symbols: dict[str, int] = {}

    def _put(self, contents: bytes, alignment: int) -> int:
        address = -(-self._free // alignment) * alignment
        offset = address - self._start
        if offset + len(contents) > _CODE_BYTES:
            raise GiveUp("so much code in one process")
        self._memory[offset : offset + len(contents)] = contents
        self._free = address + len(contents)
        return address

    def _outside(self, name: str) -> int:
        """A jump to a function of the C library."""
        found = next((getattr(each, name) for each in self._libraries if hasattr(each, name)), None)
        if found is None:
            raise GiveUp(f"a C library without {name}")
        address = ctypes.cast(found, ctypes.c_void_p).value
        self.symbols[name] = self._put(_JUMP + struct.pack("<Q", address), 16)
        return self.symbols[name]

    def load(self, object_files: Sequence[bytes]) -> None:
        """They may refer to each other. Their symbols count only once all are linked."""
        files, defined = list(map(_File, object_files)), {}
        for file in files:
            for number, section in enumerate(file.sections):
                if section.kind == _PROGRAM_BITS and section.flags & _ALLOCATED:
                    file.places[number] = self._put(file.body(section), max(16, section.alignment))
            for symbol in file.symbols:
                if symbol.is_global and symbol.section in file.places:
                    defined[symbol.name] = file.places[symbol.section] + symbol.value
        for file in files:
            for place, kind, symbol, addend in file.relocations():
                if symbol.section:
                    target = file.places[symbol.section] + symbol.value
                else:
                    name = symbol.name
                    target = defined.get(name) or self.symbols.get(name) or self._outside(name)
                if kind in _INDIRECT:
                    target, kind = self._put(struct.pack("<Q", target), 8), 2
                if kind not in _KINDS:
                    raise GiveUp(f"machine code with a relocation of kind {kind}")
                form, is_relative = _KINDS[kind]
                value = target + addend - (place if is_relative else 0)
                struct.pack_into(form, self._memory, place - self._start, value)
        self.symbols |= defined
