"""Factors over populations: their neighbours, and their covariates."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from bayesmort.core.covariates import Coding, Covariates
from bayesmort.core.specification import Specified
from bayesmort.data.parsing.labels import label_text
from bayesmort.data.selection import some
from bayesmort.errors import DataError
from bayesmort.inference.gaussian.predictor import Matrix
from bayesmort.models.additive.factors import Basis, Factor
from bayesmort.models.additive.grid import Levels

# The typical variance of a large map is estimated from so many of its areas.
_SAMPLED_AREAS = 400


@dataclass(frozen=True, repr=False)
class Pairs(Specified):
    """Neighbours by their labels, as plain text, so that a saved fit holds them."""

    name: ClassVar[str] = "neighbours"

    pairs: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, source: object) -> Pairs:
        """An area with a blank beside it has no neighbour."""
        if isinstance(source, Pairs):
            return source
        table = _read(Path(source)) if isinstance(source, str | os.PathLike) else source
        if isinstance(table, list | tuple | np.ndarray):
            table = pd.DataFrame(table)
        if not isinstance(table, pd.DataFrame) or table.shape[1] < 2:
            raise DataError(
                "neighbours takes a table or a file with a row for each pair of neighbours, whose "
                "first two columns hold their labels."
            )
        texts = table.iloc[:, :2].map(label_text)
        pairs = {(min(row), max(row)) for row in texts.to_numpy().tolist() if len(set(row)) > 1}
        if not any(all(pair) for pair in pairs):
            raise DataError("The table of neighbours has no pair of two different labels.")
        return cls(tuple(sorted(pairs)))

    def __repr__(self) -> str:
        return f"<{sum(map(all, self.pairs))} pairs>"

    def checked(self, populations: Sequence[str]) -> list[str]:
        """Notes on how they match. The data may be a part of the map, and may have islands."""
        named = {label for pair in self.pairs for label in pair if label}
        unknown = sorted(named - set(populations))
        unnamed = [label for label in populations if label not in named]
        if unknown and unnamed:
            raise DataError(
                f"The neighbours do not match the data's populations. They name {some(unknown)}, "
                f"which the data lack, and they do not name {some(unnamed)}. Spell the labels "
                "alike. Give an island a row with a blank for its neighbour."
            )
        edges = self.edges(np.array(populations))
        if not len(edges):
            raise DataError(
                "No two of the data's populations are neighbours. Leave neighbours out."
            )
        islands = np.delete(np.array(populations), edges.ravel())
        notes = [f"The data lack these neighbours, which are left out: {some(unknown)}."]
        notes *= bool(unknown)
        return notes + [f"These have no neighbour: {some(islands.tolist())}."] * bool(len(islands))

    def edges(self, populations: np.ndarray) -> np.ndarray:
        """Over (pair, 2), by the populations' numbers."""
        numbers = pd.Index(populations).get_indexer(np.ravel(self.pairs)).reshape(-1, 2)
        return numbers[(numbers >= 0).all(axis=1)]


def _read(path: Path) -> pd.DataFrame:
    """Without its row of headings."""
    from bayesmort.data.files.text import decode
    from bayesmort.data.options import Log

    if not path.is_file():
        raise DataError(f"There is no file {path} of neighbours.")
    content = path.read_bytes()
    as_text = {"dtype": str, "keep_default_na": False}
    try:
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return pd.read_excel(io.BytesIO(content), engine="calamine", **as_text)
        text = decode(content, None, Log())
        separator = max(",;\t|", key=text.lstrip().partition("\n")[0].count)
        return pd.read_csv(io.StringIO(text), sep=separator, index_col=False, **as_text)
    except ValueError as error:
        raise DataError(f"{path} cannot be read as a table of neighbours: {error}") from error


@dataclass(frozen=True)
class Neighbours(Factor):
    """Besag's conditional autoregression: each population is near the mean of its neighbours.

    Each connected group is scaled to a typical variance of 1 (Riebler and others 2016), and its
    mean has the variance 1 too. So an island is like an independent population.
    """

    pairs: Pairs

    def rows(self, levels: Levels) -> Matrix:
        from scipy import sparse

        edges = self.pairs.edges(levels.labels)
        starts = np.arange(0, edges.size + 1, 2)
        signs = np.tile([1.0, -1.0], len(edges))
        steps = sparse.csr_array((signs, edges.ravel(), starts), (len(edges), len(levels)))
        structure = (steps.T @ steps).tocsr()
        group = sparse.csgraph.connected_components(structure)[1]
        sizes = np.bincount(group)
        scales = np.ones(len(sizes))
        for number in np.flatnonzero(sizes > 1):
            members = np.flatnonzero(group == number)
            scales[number] = _typical_variance(structure[members][:, members])
        scaled = sparse.diags_array(np.sqrt(scales[group[edges[:, 0]]])) @ steps
        return sparse.vstack([scaled, sparse.diags_array(sizes[group] ** -0.5)], format="csr")

    def root(self, levels: Levels) -> np.ndarray:
        rows = self.rows(levels)
        return np.linalg.inv(np.linalg.cholesky((rows.T @ rows).toarray())).T


def _typical_variance(structure: Matrix) -> float:
    """The geometric mean of the areas' variances, given that their sum is 0."""
    from scipy.sparse.linalg import splu

    count = structure.shape[0]
    chosen = np.arange(0, count, -(-count // _SAMPLED_AREAS))
    contrasts = (np.arange(count)[:, None] == chosen) - 1 / count
    # Holding the first area at 0 changes the variance of no contrast.
    solved = splu(structure[1:, 1:].tocsc()).solve(contrasts[1:])
    return float(np.exp(np.log((contrasts[1:] * solved).sum(axis=0)).mean()))


@dataclass(frozen=True)
class Covariate(Basis):
    """One covariate, or the product of several. A number is in standard deviations."""

    table: Covariates

    def codings(self, levels: Levels) -> list[Coding]:
        populations = levels.labels.tolist()
        has_data = np.ones(len(levels), bool)
        alone = (Covariates(self.table.populations, (column,)) for column in self.table.columns)
        return [one.coded(populations, has_data) for one in alone]

    def columns(self, levels: Levels) -> np.ndarray:
        def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return (first[:, :, None] * second[:, None]).reshape(len(levels), -1)

        return reduce(product, (coding.matrix for coding in self.codings(levels)))
