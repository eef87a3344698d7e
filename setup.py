"""Builds the compiled engine. Everything else is in setup.cfg.

The kernel's files are joined into one module for Cython's pure Python mode, which is compiled for any processor and, on
x86-64, again for AVX2. Neither build contracts or reorders arithmetic, so both give the same bits. Where there is no C
compiler the install goes on without them.

JDNLP_CHECKED=1 builds with bounds checks and AddressSanitizer.
"""

import ast
import os
import platform
from graphlib import TopologicalSorter
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PACKAGE = "jdnlp.solvers.engine"
KERNEL = Path("jdnlp/solvers/engine/kernel")
CHECKED = bool(os.environ.get("JDNLP_CHECKED"))
TYPES = {
    "int": "cython.Py_ssize_t",
    "float": "cython.double",
    "bool": "cython.bint",
    "Any": "object",
    "Reals": "cython.double[::1]" if CHECKED else "cython.p_double",
    "Indices": "cython.int[::1]" if CHECKED else "cython.p_int",
}
NAMES = {"inf": "INFINITY", "nogil": "cython.nogil", "abs": "fabs", "min": "smaller", "max": "larger"}
"""Cython infers no type for the last three, which the kernel applies to floats only."""
FUNCTION = "cython.cfunc", "cython.inline", "cython.nogil", "cython.exceptval(check=False)"
ADDRESS = "array" if CHECKED else "cython.cast({}, cython.cast(cython.size_t, array.ctypes.data))"
MEMORY = f"""
def smaller(a: float, b: float) -> float:
    return b if b < a else a

def larger(a: float, b: float) -> float:
    return b if b > a else a

def tail(array: Reals, start: int) -> Reals:
    return {"array[start:]" if CHECKED else "array + start"}

class Owner:
    arrays: list

    def __cinit__(self):
        self.arrays = []

    @cython.cfunc
    def reals(self, array: object) -> Reals:
        array = self.kept(array, numpy.float64)
        return {ADDRESS.format(TYPES["Reals"])}

    @cython.cfunc
    def indices(self, array: object) -> Indices:
        array = self.kept(array, numpy.intc)
        return {ADDRESS.format(TYPES["Indices"])}

    def kept(self, array, kind):
        array = array if isinstance(array, numpy.ndarray) else numpy.zeros(array, kind)
        if array.dtype != kind or not array.flags.c_contiguous:
            raise TypeError("the kernel takes contiguous arrays of its own types")
        self.arrays.append(array)
        return array.reshape(-1)
"""
"""The C meaning of kernel/memory.py."""


def _expression(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


class _Typed(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.expr:
        return _expression(TYPES[node.id]) if node.id in TYPES else node


class _Compiled(ast.NodeTransformer):
    """Spells out for Cython what kernel/__init__.py says of the kernel's Python."""

    def __init__(self) -> None:
        self.constants = {name: _expression(text) for name, text in NAMES.items()}
        self.math = {"INFINITY", "fabs"}

    def visit_Module(self, node: ast.Module) -> ast.AST:
        for item in node.body:
            if isinstance(item, ast.FunctionDef):
                item.decorator_list = list(map(_expression, FUNCTION))
            elif isinstance(item, ast.ClassDef):
                item.decorator_list = [_expression("cython.cclass")]
        return self.generic_visit(node)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> None:
        if node.module == "math":
            self.math |= {alias.name for alias in node.names} - {"inf"}

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        if ast.unparse(node.annotation) == "Final":
            self.constants[ast.unparse(node.target)] = node.value
            return None
        node.annotation = _Typed().visit(node.annotation)
        return self.generic_visit(node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        for argument in node.args.args:
            argument.annotation = argument.annotation and _Typed().visit(argument.annotation)
        if node.returns is not None:
            compiled = ast.unparse(node.returns) == "None" and node.decorator_list
            node.returns = _expression("cython.void") if compiled else _Typed().visit(node.returns)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if ast.unparse(node.func) == "int":
            node.func, node.args = _expression("cython.cast"), [_expression(TYPES["int"]), *node.args]
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        return ast.Call(_expression("cython.cast"), [_expression(TYPES["bool"]), self.generic_visit(node)], [])

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self.constants.get(node.id, node)


def joined_kernel() -> str:
    """The kernel as one module, with each file after those that it imports."""
    trees = {path.stem: ast.parse(path.read_text("utf-8")) for path in sorted(KERNEL.glob("[!_]*.py"))}
    trees["memory"] = ast.parse(MEMORY)
    imports = {
        name: sorted({node.module.split(".")[-1] for node in tree.body if isinstance(node, ast.ImportFrom)} & {*trees})
        for name, tree in trees.items()
    }
    compiled = _Compiled()
    parts = [ast.unparse(compiled.visit(trees[name])) for name in TopologicalSorter(imports).static_order()]
    math = f"from cython.cimports.libc.math import {', '.join(sorted(compiled.math))}"
    return "\n\n".join(["import cython", "import numpy", math, *parts]) + "\n"


def translated(folder: Path) -> Path:
    """The kernel as C."""
    from Cython.Build import cythonize

    directives = {"language_level": 3, "infer_types": True, "cdivision": True, "cpow": True, "auto_pickle": False}
    directives |= {"boundscheck": CHECKED, "wraparound": False, "initializedcheck": CHECKED}
    directives["show_performance_hints"] = not CHECKED
    source = folder / "_kernel.py"
    source.write_text(joined_kernel(), "utf-8")
    cythonize(Extension(f"{PACKAGE}._kernel", [str(source)]), compiler_directives=directives, quiet=True, force=True)
    return source.with_suffix(".c")


class BuildKernel(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or 2
        self.force = True  # a build with other flags, such as a checked one, would pass for up to date

    def build_extensions(self) -> None:
        folder, microsoft = Path(self.build_temp), self.compiler.compiler_type == "msvc"
        folder.mkdir(parents=True, exist_ok=True)
        kernel = translated(folder)
        flags = ["-O3", "-g0", "-ffp-contract=off", "-fno-fast-math", "-fno-math-errno", "-fno-trapping-math"]
        for extension in self.extensions:
            name = extension.name.split(".")[-1]
            source = folder / f"{name}.c"
            source.write_text(f'#define PyInit__kernel PyInit_{name}\n#include "{kernel.name}"\n', "utf-8")
            extension.sources = [str(source)]
            wide = ["/arch:AVX2" if microsoft else "-mavx2"] * (name == "_avx2")
            extension.extra_compile_args = (["/O2", "/fp:precise"] if microsoft else flags) + wide
            if CHECKED:
                extension.extra_compile_args += ["-O1", "-g", "-fsanitize=address"]
                extension.extra_link_args = ["-fsanitize=address"]
        super().build_extensions()


BUILDS = ["_portable", *["_avx2"] * (platform.machine().lower() in ("x86_64", "amd64"))]
setup(
    ext_modules=[Extension(f"{PACKAGE}.{name}", [], optional=True) for name in BUILDS],
    cmdclass={"build_ext": BuildKernel},
)
