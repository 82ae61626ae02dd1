"""How a notebook finds the HTML of an object whose package must not depend on the reports."""

import pkgutil
from typing import Any, ClassVar


class Displayed:
    """`_view` names a function in `report.notebook`, which is loaded only when a notebook asks."""

    _view: ClassVar[str]

    def _repr_html_(self) -> Any:
        return pkgutil.resolve_name(f"torchsaea.report.notebook:{self._view}")(self)
