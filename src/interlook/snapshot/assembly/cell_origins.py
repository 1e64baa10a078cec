"""Where each cell of a table stood in its file, worked out only when something asks."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import pandas as pd

_Origin = pd.DataFrame | Callable[[], pd.DataFrame]


class CellOrigins(Mapping[str, pd.DataFrame]):
    """By column: each cell's `source`, `row` and `column`, and the `cell` as it was written."""

    def __init__(self) -> None:
        self._origins: dict[str, _Origin] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        self._origins[name] = frame = _frame(self._origins[name])
        return frame

    def __setitem__(self, name: str, origin: _Origin) -> None:
        self._origins[name] = origin

    def __contains__(self, name: object) -> bool:
        return name in self._origins

    def __iter__(self) -> Iterator[str]:
        return iter(self._origins)

    def __len__(self) -> int:
        return len(self._origins)

    def keep(self, rows: "pd.Index[int]") -> None:
        self._origins = {name: partial(_of, rows, each) for name, each in self._origins.items()}


def _frame(origin: _Origin) -> pd.DataFrame:
    return origin if isinstance(origin, pd.DataFrame) else origin()


def _of(rows: "pd.Index[int]", origin: _Origin) -> pd.DataFrame:
    return _frame(origin).loc[rows]
