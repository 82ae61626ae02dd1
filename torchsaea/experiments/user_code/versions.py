"""A digest of the user's code behind an algorithm, a problem or a metric, so that an edit can be noticed.

A digest of whole files would change when a second learner is added beside the first, and the user would be told to
repeat runs that are sound. So the digest covers only the top-level statements that the named object can reach, in
its own module and in the user's other modules. Comments, docstrings and layout are left out. Where it is not clear
what the code reaches, the whole module counts. Data files that the code reads are not covered.
"""

import ast
import copy
from collections.abc import Iterator

from torchsaea.experiments.planning.runs import digest
from torchsaea.experiments.user_code.modules import Module, UserModules, objects_named_in, paths_in_text

# Code that uses one of these can reach any name of its module.
DYNAMIC_LOOKUPS = {"globals", "locals", "vars", "eval", "exec", "__name__"}
# In place of a name, this stands for all that a module defines.
EVERYTHING = "*"
DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


class Versions:
    """Gives the version of the user's code that a name with options uses."""

    def __init__(self, modules: UserModules) -> None:
        self._modules = modules
        self._statements: dict[str, Statements] = {}

    def of(self, spec: str) -> str:
        """The digest, or "" if the spec names none of the user's code."""
        waiting = objects_named_in(spec)
        named = [self._modules.find(module_name) for module_name, _ in waiting]
        if not any(named):
            return ""
        visited: set[tuple[str, str]] = set()
        reached: dict[tuple[str, int], str] = {}
        while waiting:
            module_name, name = waiting.pop()
            statements = self._statements_of(module_name)
            if statements is None or (module_name, name) in visited:
                continue
            visited.add((module_name, name))
            for index in statements.needed_for(name):
                if (module_name, index) not in reached:
                    reached[module_name, index] = ast.unparse(statements.nodes[index])
                    waiting += statements.used_by(index)
        return digest([(module_name, text) for (module_name, _), text in sorted(reached.items())])

    def _statements_of(self, module_name: str) -> "Statements | None":
        module = self._modules.find(module_name)
        if module is None:
            return None
        if module_name not in self._statements:
            self._statements[module_name] = Statements(module)
        return self._statements[module_name]


class Statements:
    """The top-level statements of one module, with the names that each defines and uses."""

    def __init__(self, module: Module) -> None:
        self._module = module
        self.nodes = list(_top_level(module.tree))
        self._defining: dict[str, list[int]] = {}
        # A statement such as `SETTINGS["rate"] = 2` defines no name, and may affect anything.
        self._always_needed: list[int] = []
        for index, node in enumerate(self.nodes):
            names = _names_defined(node)
            for name in names:
                self._defining.setdefault(name, []).append(index)
            if not names or self._has_own_decorator(node):
                self._always_needed.append(index)

    def needed_for(self, name: str) -> list[int]:
        """The indices of the statements that give a name its value: all of them, if none plainly does."""
        if name not in self._defining:
            return list(range(len(self.nodes)))
        return self._always_needed + self._defining[name]

    def used_by(self, index: int) -> Iterator[tuple[str, str]]:
        """The module and the name of each thing that a statement refers to."""
        for node in ast.walk(self.nodes[index]):
            if isinstance(node, ast.Name) and node.id in DYNAMIC_LOOKUPS:
                yield self._module.name, EVERYTHING
            elif isinstance(node, ast.Name) and node.id in self._defining:
                yield self._module.name, node.id
            elif isinstance(node, ast.Import):
                yield from ((alias.name, EVERYTHING) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                origin = self._module.origin_of(node)
                for alias in node.names:
                    yield origin, alias.name
                    # The imported name may be a module of that package.
                    yield f"{origin}.{alias.name}", EVERYTHING
            else:
                yield from paths_in_text(node)

    def _has_own_decorator(self, node: ast.stmt) -> bool:
        """Whether a decorator from this module wraps it. That may put it in a registry, which other code reads."""
        decorators = getattr(node, "decorator_list", [])
        used = {part.id for decorator in decorators for part in ast.walk(decorator) if isinstance(part, ast.Name)}
        definitions = [self.nodes[index] for name in used for index in self._defining.get(name, [])]
        return any(not isinstance(definition, ast.Import | ast.ImportFrom) for definition in definitions)


def _top_level(tree: ast.Module) -> Iterator[ast.stmt]:
    """The statements that an import runs, without docstrings. Each imported name gets a statement of its own."""
    tree = copy.deepcopy(tree)
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *DEFINITIONS)) and ast.get_docstring(node) is not None:
            del node.body[0]
    for statement in tree.body:
        if isinstance(statement, ast.Import):
            yield from (ast.Import([alias]) for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            yield from (ast.ImportFrom(statement.module, [alias], statement.level) for alias in statement.names)
        elif not (isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'"):
            yield statement


def _names_defined(node: ast.stmt) -> list[str]:
    """The names that a statement defines, if that is all that it does."""
    if isinstance(node, DEFINITIONS):
        return [node.name]
    if isinstance(node, ast.Import | ast.ImportFrom):
        (alias,) = node.names
        return [] if alias.name == "*" else [alias.asname or alias.name.partition(".")[0]]
    if isinstance(node, ast.Assign):
        targets = node.targets
    elif isinstance(node, ast.AnnAssign):
        targets = [node.target]
    else:
        return []
    names = [target.id for target in targets if isinstance(target, ast.Name)]
    return names if len(names) == len(targets) else []
