"""What the command does, on a DataFrame or a file."""

import json
import os
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import Floats, floats, misfit
from ._errors import Error, warn
from ._options import Options, prepared

Cells = Floats | list[str]


def _cells(name: str, column: Any) -> Cells:
    """Whole numbers and dates go as text, so that none of their digits is lost."""
    is_zoned = getattr(getattr(column, "dtype", None), "tz", None) is not None
    array = np.asarray(column, dtype="datetime64[ns]") if is_zoned else np.asanyarray(column)
    if array.ndim != 1:
        raise misfit(f"the column {name}", array.shape, "(rows,)")
    if array.dtype.kind == "m":
        return floats(array / np.timedelta64(1, "s"), name)
    if array.dtype.kind in "fb":
        return floats(array, name)
    is_missing = np.asarray(column.isna()) if hasattr(column, "isna") else np.ma.getmaskarray(array)
    if array.dtype.kind == "M":
        is_missing = is_missing | np.isnat(array)
        array = np.datetime_as_string(array, timezone="UTC" if is_zoned else "naive")
    return [
        "" if absent or item is None else str(item) for item, absent in zip(array.tolist(), is_missing, strict=True)
    ]


def _named_columns(table: Any) -> list[tuple[str, Any]]:
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [(name, table[name]) for name in table.dtype.names]
    if not hasattr(table, "items"):
        raise TypeError("a log must be a DataFrame, a mapping of columns, or the path of a file")
    if hasattr(table, "reset_index") and (any(table.index.names) or table.index.dtype.kind in "Mm"):
        names = [name or "time" for name in table.index.names]
        table = table if set(names) & set(table.columns) else table.rename_axis(names).reset_index()
    return [(" ".join(map(str, name)) if isinstance(name, tuple) else str(name), own) for name, own in table.items()]


def _restored(texts: list[str], sources: list[tuple[Any, Cells]]) -> Any:
    """A column of the output that repeats one of the input, with that one's type."""
    for original, cells in sources:
        rows = {cell: row for row, cell in enumerate(cells if isinstance(cells, list) else cells.tolist())}
        try:
            picked = [rows[text if isinstance(cells, list) else float(text)] for text in texts]
        except (KeyError, ValueError):
            continue
        return original.array.take(picked) if hasattr(original, "array") else np.asarray(original)[picked]
    return np.array(texts, dtype=object)


def smooth_table(
    logs: Any,
    model: str | os.PathLike[str] | None = None,
    *,
    fit_noise: bool = False,
    covariance: bool = False,
    **options: Unpack[Options],
) -> Any:
    """What `retrodict smooth` writes, as a DataFrame, or as a dict of arrays if pandas is not installed.

    `logs` is a DataFrame, a mapping of columns, the path of a file, or a list of those. `model` is the path or the text
    of a model file. Without it, the columns are recognised and the noise is fitted. The DataFrame's `attrs` have the
    `summary`, the `report`, and the text of any `model` that was chosen.
    """
    sources: list[str | list[tuple[str, Cells]]] = []
    originals: dict[str, list[tuple[Any, Cells]]] = {}
    for log in logs if isinstance(logs, list | tuple) else [logs]:
        if isinstance(log, str | os.PathLike):
            sources.append(os.fspath(log))
            continue
        columns = [(name, own, _cells(name, own)) for name, own in _named_columns(log)]
        sources.append([(name, cells) for name, _, cells in columns])
        for name, own, cells in columns:
            originals.setdefault(name.strip().lower(), []).append((own, cells))
    text = model if isinstance(model, str) and "\n" in model else None
    path = None if model is None or text is not None else os.fspath(model)
    with prepared(options) as (settings, show):
        found, summary, errors, report, chosen = _native.smooth_table(
            sources, (path, text), (fit_noise, covariance), settings, show
        )
    if not len(found[0][1]):
        raise Error("\n".join(errors))
    for message in [line.removeprefix("warning: ") for line in summary if line.startswith("warning: ")] + errors:
        warn(message)
    table: dict[str, NDArray[Any]] = {
        name: _restored(own, originals.get(name.lower(), [])) if isinstance(own, list) else own for name, own in found
    }
    try:
        import pandas as pd
    except ImportError:
        return table
    frame = pd.DataFrame(table)
    frame.attrs = {"summary": "\n".join(summary), "report": json.loads(report), "model": chosen}
    return frame
