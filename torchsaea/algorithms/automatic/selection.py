"""Parts of an archive, and the parts of the cube that belong to them."""

from dataclasses import replace

from torch import Tensor

from torchsaea.algorithms.task import Archive
from torchsaea.operators.scaling import distances


def select(archive: Archive, rows: Tensor) -> Archive:
    """An archive with only these `rows` (k,) of the results. The failed and the pending points all stay."""
    names = ("X", "F", "G", "excluded", "estimates", "measured")
    columns = {name: getattr(archive, name) for name in names}
    selected = {name: values[rows] for name, values in columns.items() if values is not None}
    return replace(archive, ids=[archive.ids[row] for row in rows.tolist()], **selected)


def is_nearest_to(X: Tensor, designs: Tensor, others: Tensor) -> Tensor:
    """(k,): whether each of X (k, n_var) is nearer to one of `designs` (p, n_var) than to all `others` (n, n_var)."""
    return distances(X.detach(), designs).amin(1) < distances(X.detach(), others).amin(1)
