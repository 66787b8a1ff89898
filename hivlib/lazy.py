"""pandas, imported on first use. Its import takes longer than the analysis of a small model."""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["pd"]


class _Pandas:
    """`lazy_loader.load` would do, but is not safe between threads on Python 3.11."""

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("pandas"), name)


if TYPE_CHECKING:
    import pandas as pd
else:
    pd = _Pandas()
