"""Copy the runtime's kernels into a generated module, so that it runs without virdsl."""

from __future__ import annotations

import ast
from dataclasses import dataclass
from functools import cache
from pathlib import Path

RUNTIME = Path(__file__).resolve().parents[3] / "runtime"


@dataclass(frozen=True)
class Definition:
    source: str
    uses: tuple[str, ...]


def _names_in(tree: ast.AST) -> tuple[str, ...]:
    """The names that a tree reads, less those that it binds itself."""
    nodes = list(ast.walk(tree))
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    return tuple(dict.fromkeys(node.id for node in nodes if isinstance(node, ast.Name) and node.id not in local))


@cache
def _library() -> tuple[dict[str, Definition], dict[str, tuple[str, str]]]:
    """Each top-level definition of the runtime, and each name that it imports from elsewhere."""
    definitions: dict[str, Definition] = {}
    imports = {"np": ("", "numpy as np"), "special": ("scipy", "special")}
    for path in sorted(RUNTIME.rglob("*.py")):
        if path.stem in ("__init__", "registry"):
            continue
        text = path.read_text(encoding="utf-8")
        lines = text.splitlines()
        for node in ast.parse(text).body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", "") or ""
                for alias in node.names if not module.startswith(("virdsl", "__future__")) else ():
                    written = f"{alias.name} as {alias.asname}" if alias.asname else alias.name
                    imports[alias.asname or alias.name] = (module, written)
            for name in _defined(node):
                start = min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))) - 1
                while lines[start - 1].startswith("#"):
                    start -= 1
                assert name not in definitions, f"the runtime defines {name} twice"
                definitions[name] = Definition("\n".join(lines[start : node.end_lineno]), _names_in(node))
    return definitions, imports


def _defined(node: ast.stmt) -> list[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return [node.name]
    targets = node.targets if isinstance(node, ast.Assign) else [node.target] if isinstance(node, ast.AnnAssign) else []
    return [name for target in targets for name in _names_in(target)]


def runtime_names() -> list[str]:
    definitions, imports = _library()
    return [*definitions, *imports]


def imports_and_kernels(code: str) -> tuple[str, str]:
    """The import lines and the kernels that `code` needs. Each kernel follows those that it uses."""
    definitions, imports = _library()
    seen: set[str] = set()
    kernels: dict[str, None] = {}
    modules: dict[str, list[str]] = {}

    def need(name: str) -> None:
        if name in seen:
            return
        seen.add(name)
        if name in definitions:
            for used in definitions[name].uses:
                need(used)
            kernels[definitions[name].source] = None
        elif name in imports:
            modules.setdefault(imports[name][0], []).append(imports[name][1])

    for name in _names_in(ast.parse(code)):
        need(name)
    plain = [f"import {name}" for name in sorted(modules.pop("", []))]
    lines = plain + [f"from {module} import {', '.join(sorted(names))}" for module, names in sorted(modules.items())]
    numeric = [line for line in lines if line.split()[1].startswith(("numpy", "scipy"))]
    groups = (["from __future__ import annotations"], [line for line in lines if line not in numeric], numeric)
    return "\n\n".join("\n".join(group) for group in groups if group), "\n\n\n".join(kernels)
