"""The trend and the seasonal part, as further columns of a partition of results."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mewls._dask.table import Roles, free_name
from mewls._inputs.axis import Axis
from mewls._splines.model import Model


@dataclass(frozen=True, eq=False)
class Decomposer:
    """A single series is the group with the key `()`. A group with no curve gets NaN."""

    roles: Roles
    curves: dict[tuple[Any, ...], tuple[Model, Axis]]
    status_columns: int  # which stay last

    def extend(self, frame: Any) -> Any:
        roles, rows = self.roles, frame[self.roles.names].reset_index(drop=True)
        values = np.full((2, len(roles.y), len(frame)), np.nan)
        for key, group in roles.groups(rows) if roles.by else [((), rows)]:
            if key in self.curves and len(group):
                model, axis = self.curves[key]
                x = axis.to_x(roles.read(group).t)
                values[:, :, group.index] = model.wrapped(model.trend(x)).T, model.seasonal(x).T
        extended = frame.copy(deep=False)
        place = len(frame.columns) - self.status_columns
        for member, columns in zip(("trend", "seasonal"), values, strict=True):
            for name, column in zip(roles.y, columns, strict=True):
                wanted = member if len(roles.y) == 1 else f"{member}_{name}"
                extended.insert(place, free_name(wanted, list(extended.columns)), column)
                place += 1
        return extended
