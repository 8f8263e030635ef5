"""A deployment's site and route files, as drafts that an import changes."""

from collections.abc import Iterator
from pathlib import Path

from slopewatch.domain.errors import InputError
from slopewatch.inventory.drafts import Draft
from slopewatch.settings.deployment import Deployment
from slopewatch.settings.files import EXAMPLES
from slopewatch.settings.toml_file import Table, Templates, TomlFile, read_toml


class Network:
    """The files are not validated here, so an import can mend one that was cut short."""

    def __init__(self, deployment: Deployment, new_templates: dict[Path, str]) -> None:
        self._deployment, self._templates = deployment, Templates(new_templates)
        self.sites: dict[str, Draft] = {}
        self.routes: dict[str, Draft] = {}
        self._by_name: dict[str, tuple[str, Draft]] = {}
        self._paths: set[str] = set()
        self._inherited: dict[tuple[Path, str], TomlFile | None] = {}
        folders = {deployment.routes_folder: self.routes, deployment.sites_folder: self.sites}
        for folder, drafts in folders.items():
            for path in sorted(folder.glob("[!.]*.toml")):
                self._paths.add(str(path).casefold())
                draft = Draft(path, read_toml(path))
                if isinstance(draft.get("id"), str):
                    drafts[draft.id] = draft
                    self._add_names(draft)

    def __iter__(self) -> Iterator[Draft]:
        yield from self.routes.values()
        yield from self.sites.values()

    def named(self, name: str) -> tuple[str, Draft] | None:
        """The file with this present or former id in any case, and its own spelling of the id."""
        return self._by_name.get(name.casefold())

    def is_route(self, draft: Draft) -> bool:
        return self.routes.get(draft.id) is draft

    def create(self, name: str, *, route: bool = False) -> Draft:
        folder = self._deployment.routes_folder if route else self._deployment.sites_folder
        path, number = folder / f"{name}.toml", 1
        while str(path).casefold() in self._paths:  # a file's name need not be its id
            path = folder / f"{name}.{(number := number + 1)}.toml"
        self._paths.add(str(path).casefold())
        draft = (self.routes if route else self.sites)[name] = Draft(path)
        draft.set("id", name)
        self._add_names(draft)
        return draft

    def members(self, route: Draft) -> set[str]:
        """By their present ids."""
        names = self.file(route).table.get("sites")
        names = names if isinstance(names, list) else []
        return {found[1].id for name in names if (found := self.named(str(name)))}

    def rename(self, route: Draft, name: str) -> None:
        self.routes[name] = self.routes.pop(route.id)
        route.set("formerly", route.id)
        route.set("id", name)
        self._add_names(route)

    def remove(self, route: Draft) -> None:
        del self.routes[route.id]
        self._by_name = {k: each for k, each in self._by_name.items() if each[1] is not route}

    def file(self, draft: Draft, table: Table | None = None) -> TomlFile:
        """The draft as it stands, or `table` in its place, over its template."""
        text = draft.found.text if draft.found else ""
        return TomlFile(draft.path, text, table or draft.table, self._template(draft, text))

    def inherited(self, draft: Draft) -> Table:
        template = self.file(draft).template
        return template.defaults if template else {}

    def examples(self) -> list[Draft]:
        """The sites that `init` wrote, and that nobody has touched."""
        texts = {path.name: read_toml(path).text for path in EXAMPLES.glob("*.toml")}
        return [
            d for d in self.sites.values() if d.found and texts.get(d.path.name) == d.found.text
        ]

    def _template(self, draft: Draft, text: str) -> TomlFile | None:
        key = draft.path.parent, str(draft.get("extends"))
        if key not in self._inherited:
            file = self._templates.extended(TomlFile(draft.path, text, draft.table))
            self._inherited[key] = file.template
        return self._inherited[key]

    def _add_names(self, draft: Draft) -> None:
        if isinstance(former := draft.get("formerly"), str):
            self._by_name.setdefault(former.casefold(), (former, draft))
        other = self._by_name.get(draft.id.casefold())
        if other and other[1] is not draft and other[1].id == draft.id:
            raise InputError(f"{draft.path}: id: {other[1].path} already uses {draft.id!r}")
        self._by_name[draft.id.casefold()] = draft.id, draft
