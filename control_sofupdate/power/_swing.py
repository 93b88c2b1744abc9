"""Second-order swing dynamics on a graph of links."""

import copy
from collections.abc import Mapping, Sequence

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import helmert
from scipy.sparse.linalg import splu

from .. import StabilityRadius, real_stability_radius
from .._base.arrays import Array, as_matrix, as_number
from .._base.limits import MOST_ENTRIES
from .._base.summary import Result
from ._case import BR_X, TAP
from ._dae import MAX_MACHINES, through_network
from ._errors import islands, listing, require_joined
from ._grid import Grid
from ._signals import labels, measured_states, state_space

Link = tuple[int, int]

# A basis printed to four decimals is orthonormal to about 2e-4.
_BASIS_TOLERANCE = 1e-3


class SwingNetwork(Result):
    """Machines that obey M θ'' + D θ' + L θ = u, with L the Laplacian of their links.

    The N machines are numbered from 1. The states are N - 1 coordinates
    ``angle[k]`` of the angle differences (``basis.T @ θ``, which leaves out the common
    angle), then the speeds ``omega[i]``. The inputs are the powers ``p[i]``. A network
    never changes; its methods return new ones. It needs no extra.

    Parameters
    ----------
    inertia : array_like
        The diagonal of M, in power per rad/s².
    damping : float or array_like
        The diagonal of D, in power per rad/s.
    links : dict or array_like
        Weights in power per rad (1/x for a line of reactance x), as ``{(i, j): w}`` or
        as rows ``(i, j, w)``. Parallel links add up.
    outputs : slice, str or list of str, optional
        The measured states, as a slice of all states, or by name or kind:
        ``["angle", "omega[1]"]``. All by default.
    basis : array_like, optional
        N x (N - 1), with orthonormal columns that sum to zero. A gain belongs to one
        basis. The default is the transpose of `scipy.linalg.helmert`.

    Raises
    ------
    IslandingError
        If the links do not join all the machines.

    Notes
    -----
    With U the basis, the states obey ``angle' = U' omega`` and
    ``M omega' = p - D omega - L U angle``. The common angle, whose pole is at zero,
    is not among them. A change of one link is a change of A of rank one.

    References
    ----------
    M. Bahavarnia and A. F. Taha, "Quick updates for the perturbed static output
    feedback control problem in linear systems with applications to power systems",
    arXiv:2307.16178, 2023.

    Examples
    --------
    With the angles measured, the update cancels an outage exactly:

    >>> from control_sofupdate import power
    >>> links = {(1, 2): 8.0, (2, 3): 5.0, (1, 3): 4.0}
    >>> network = power.SwingNetwork([0.12, 0.05, 0.03], 0.1, links, outputs="angle")
    >>> F = np.zeros((3, 2))
    >>> outage = network.without_links((1, 2))
    >>> update = network.plant.perturbed_sof_update(F, outage.plant)
    >>> update.residual_norm < 1e-12
    True
    """

    def __init__(
        self,
        inertia: ArrayLike,
        damping: ArrayLike,
        links: Mapping[Link, float] | ArrayLike,
        *,
        outputs: slice | str | Sequence[str] | None = None,
        basis: ArrayLike | None = None,
    ) -> None:
        N = int(np.size(inertia))
        if np.squeeze(inertia).ndim > 1:
            raise ValueError("inertia is the diagonal of M, not the matrix.")
        if not 2 <= N <= MAX_MACHINES:
            raise ValueError(
                f"A swing network has 2 to {MAX_MACHINES} machines; inertia has {N}."
            )
        self._inertia = as_matrix(inertia, "inertia", (N, 1)).ravel()
        if np.ndim(damping) == 0:
            damping = np.full(N, as_number(damping, "damping"))
        self._damping = as_matrix(damping, "damping", (N, 1)).ravel()
        if self._inertia.min() <= 0 or self._damping.min() < 0:
            raise ValueError("Each inertia must be positive, and no damping negative.")
        self._basis = helmert(N).T if basis is None else _check_basis(basis, N)
        self._states = labels(["angle"], range(1, N))
        self._states += labels(["omega"], range(1, N + 1))
        self._measured = measured_states(outputs, self._states)
        weights = self._read_links(links)
        if weights and max(weights.values()) < 0:
            raise ValueError(
                "Every link weight is negative. A line of reactance x has the weight "
                "1/x, which is minus the imaginary part of its admittance."
            )
        self._set_links(weights)

    @classmethod
    def from_grid(
        cls, grid: Grid, *, outputs: slice | str | Sequence[str] | None = None
    ) -> "SwingNetwork":
        """Reduce a case to its machines.

        Each machine stands behind its transient reactance, on the lossless network
        of the DC power flow, and Kron reduction removes the buses. So every two
        machines get a link, and a branch outage changes many. Machine i is the i-th
        row of ``grid.generators``.

        Parameters
        ----------
        grid : Grid
            The case, with the machine constants H, D and xd1.
        outputs : slice, str or list of str, optional
            The measured states.

        Returns
        -------
        SwingNetwork

        Examples
        --------
        >>> from control_sofupdate import power
        >>> network = power.SwingNetwork.from_grid(power.Grid("case9"))
        >>> list(network.links)
        [(1, 2), (1, 3), (2, 3)]
        """
        if not isinstance(grid, Grid):
            raise TypeError("from_grid takes a Grid: pass power.Grid(case).")
        model = grid._model
        if not 2 <= model.G <= MAX_MACHINES:
            raise ValueError(
                f"A swing network has 2 to {MAX_MACHINES} machines; the grid has "
                f"{model.G} in service."
            )
        coupling = _kron_coupling(grid)
        first, second = np.triu_indices(model.G, 1)
        rows = np.column_stack([first + 1, second + 1, coupling[first, second]])
        return cls(model.M, model.machines.D, rows, outputs=outputs)

    @property
    def links(self) -> dict[Link, float]:
        """The weight of each link (i, j), with i < j, in sorted order."""
        return dict(self._links)

    @property
    def basis(self) -> Array:
        """The matrix that turns the ``angle`` states into angles less their mean."""
        return np.array(self._basis)

    @property
    def plant(self) -> ct.StateSpace:
        """The linear model."""
        N = len(self._inertia)
        A = self._stiffness(self._links)
        A[: N - 1, N - 1 :] = self._basis.T
        A[N - 1 :, N - 1 :] = np.diag(-self._damping / self._inertia)
        B = np.vstack([np.zeros((N - 1, N)), np.diag(1 / self._inertia)])
        inputs = labels(["p"], range(1, N + 1))
        return state_space(A, B, self._states, inputs, self._measured)

    def with_links(self, links: Mapping[Link, float] | ArrayLike) -> "SwingNetwork":
        """Return the network with some weights replaced, or links added.

        Parameters
        ----------
        links : dict or array_like
            The new weights, as ``{(i, j): w}`` or rows ``(i, j, w)``. Zero removes
            a link.

        Returns
        -------
        SwingNetwork

        Examples
        --------
        >>> from control_sofupdate import power
        >>> network = power.SwingNetwork([1, 1, 1], 0.5, {(1, 2): 2, (2, 3): 3})
        >>> network.with_links({(3, 2): 1.5, (1, 3): 1}).links
        {(1, 2): 2.0, (1, 3): 1.0, (2, 3): 1.5}
        """
        network = copy.copy(self)
        network._set_links(self._links | self._read_links(links))
        return network

    def without_links(self, *links: Link) -> "SwingNetwork":
        """Return the network after an outage.

        Parameters
        ----------
        *links : (int, int)
            The two machines of each link.

        Returns
        -------
        SwingNetwork

        Examples
        --------
        >>> from control_sofupdate import power
        >>> links = {(1, 2): 2, (2, 3): 3, (1, 3): 1}
        >>> network = power.SwingNetwork([1, 1, 1], 0.5, links)
        >>> delta = network.without_links((1, 2)).plant.A - network.plant.A
        >>> int(np.linalg.matrix_rank(delta))
        1
        """
        return self.with_links({self._existing(link): 0.0 for link in links})

    def link_radius(
        self,
        F: ArrayLike,
        links: Sequence[Link] | None = None,
        *,
        relative: bool = False,
        sign: int = 1,
    ) -> StabilityRadius:
        """Bracket the least change of the link weights that destabilises a fixed gain.

        Parameters
        ----------
        F : array_like
            A gain that stabilises `plant`.
        links : list of (int, int), optional
            The links that may change. By default all, in the order of `links`.
        relative : bool, default False
            Whether each change counts as a fraction of its weight, so that an outage
            is -1.
        sign : {1, -1}, default 1
            The sign of the feedback.

        Returns
        -------
        control_sofupdate.StabilityRadius
            Bounds on the Euclidean norm of the changes. Its ``perturbation`` has one
            change for each link. Nothing keeps a changed weight positive.

        Examples
        --------
        Two machines part when their link is gone:

        >>> from control_sofupdate import power
        >>> network = power.SwingNetwork([1, 2], 0.5, {(1, 2): 3})
        >>> network.link_radius(np.zeros((2, 3))).perturbation.round(6)
        array([-3.])
        """
        chosen = [self._existing(k) for k in (self._links if links is None else links)]
        if not chosen or len(set(chosen)) < len(chosen):
            raise ValueError("links must name at least one link, and none twice.")
        most = MOST_ENTRIES // len(self._states) ** 2  # Each direction is dense.
        if len(chosen) > most:
            raise ValueError(
                f"With {len(self._inertia)} machines the radius is limited to {most} "
                f"links, not {len(chosen)}. Name those that matter with links=."
            )
        directions = [
            self._stiffness({link: self._links[link] if relative else 1.0})
            for link in chosen
        ]
        return real_stability_radius(self.plant, F, sign=sign, structure=directions)

    def _stiffness(self, weights: Mapping[Link, float]) -> Array:
        """Return the part of A that these links make."""
        N = len(self._inertia)
        adjacency = np.zeros((N, N))
        adjacency[tuple(np.array(list(weights)).T - 1)] = list(weights.values())
        adjacency += adjacency.T
        L = np.diag(adjacency.sum(axis=1)) - adjacency
        A = np.zeros((2 * N - 1, 2 * N - 1))
        A[N - 1 :, : N - 1] = -(L @ self._basis) / self._inertia[:, None]
        return A

    def _read_links(self, links: Mapping[Link, float] | ArrayLike) -> dict[Link, float]:
        if isinstance(links, Mapping):
            links = [(*np.ravel(pair), weight) for pair, weight in links.items()]
        if np.size(links) == 0:
            return {}
        count = np.shape(links)[0] if np.ndim(links) else None
        rows = as_matrix(links, "links, as rows (i, j, weight),", (count, 3))
        numbers, weights = set(range(1, len(self._inertia) + 1)), dict[Link, float]()
        for i, j, weight in rows.tolist():
            if i == j or not {i, j} <= numbers:
                raise ValueError(
                    f"The link ({i:g}, {j:g}) must join two of the machines, which are "
                    f"numbered 1 to {len(numbers)}."
                )
            link = int(min(i, j)), int(max(i, j))
            weights[link] = weights.get(link, 0.0) + weight
        return weights

    def _set_links(self, weights: Mapping[Link, float]) -> None:
        self._links = {link: w for link, w in sorted(weights.items()) if w != 0}
        ends = np.array(list(self._links), dtype=int).reshape(-1, 2) - 1
        numbers = np.arange(len(self._inertia)) + 1
        island = islands(ends, len(numbers))
        require_joined(island, np.zeros_like(island), numbers, "machine", "machines")

    def _existing(self, link: Link) -> Link:
        if np.shape(link) != (2,) or (min(link), max(link)) not in self._links:
            raise ValueError(
                f"There is no link {link!r}; the links are {listing(self._links)}."
            )
        return int(min(link)), int(max(link))

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        N, weights = len(self._inertia), self._links.values()
        signals = f"{2 * N - 1} states, {N} inputs, {len(self._measured)} outputs"
        return f"Swing network: {N} machines and {len(weights)} links", [
            ("weights", f"{min(weights):.4g} to {max(weights):.4g}"),
            ("plant", signals),
        ]


def _check_basis(basis: ArrayLike, N: int) -> Array:
    """Return the exact basis nearest to one that may have been rounded."""
    U = as_matrix(basis, "basis", (N, N - 1))
    left, _, right = np.linalg.svd(U - U.mean(axis=0), full_matrices=False)
    exact: Array = left @ right
    if max(abs(exact - U).max(), abs(exact.sum(axis=0)).max()) > _BASIS_TOLERANCE:
        raise ValueError("basis must have orthonormal columns that each sum to zero.")
    return exact


def _kron_coupling(grid: Grid) -> Array:
    """Return the weights between the machines' internal nodes, off the diagonal."""
    model, flow = grid._model, grid._model.flow
    x, tap = flow.case.branch[flow.branch_rows][:, [BR_X, TAP]].T
    if not x.all():
        raise ValueError(
            f"Branch {flow.branch_rows[x == 0][0] + 1} has no reactance, so the "
            "lossless network is not defined."
        )
    nodes = sparse.eye_array(model.N, format="csr")
    incidence = nodes[flow.ends[:, 0]] - nodes[flow.ends[:, 1]]
    susceptance = sparse.diags_array(1 / (x * np.where(tap == 0, 1.0, tap)))
    stators = nodes[flow.gen_at].T @ sparse.diags_array(1 / model.machines.xd1)
    buses = incidence.T @ susceptance @ incidence + sparse.diags_array(stators.sum(1))
    return through_network(stators.T, splu(buses.tocsc()), stators.tocsc())
