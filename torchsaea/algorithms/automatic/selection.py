"""Parts of an archive."""

from dataclasses import replace

from torch import Tensor

from torchsaea.algorithms.task import Archive


def select(archive: Archive, rows: Tensor) -> Archive:
    """An archive with only these `rows` (k,) of the results. The failed and the pending points all stay."""
    names = ("X", "F", "G", "excluded", "estimates", "measured")
    columns = {name: getattr(archive, name) for name in names}
    selected = {name: values[rows] for name, values in columns.items() if values is not None}
    return replace(archive, ids=[archive.ids[row] for row in rows.tolist()], **selected)
