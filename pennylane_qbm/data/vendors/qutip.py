"""QuTiP's states. The first factor of a tensor product is wire 0, as it is here."""

from typing import Any

from pennylane_qbm.data.formats.content import Content
from pennylane_qbm.data.formats.options import Options
from pennylane_qbm.data.vendors.recognition import is_a


def read(data: Any, options: Options) -> Content | None:
    """A ket, a bra or a density matrix."""
    if not is_a(data, "qutip", "Qobj"):
        return None
    if data.isket or data.isbra:
        ket = data.dag() if data.isbra else data
        return Content("states", ket.full().ravel(), order="pennylane")
    if not data.isoper:
        raise ValueError(f"A Qobj must be a ket or a density matrix; its type is {data.type!r}.")
    return Content("density_matrix", data.full(), order="pennylane")
