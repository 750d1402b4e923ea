"""Recordings whose changes their publishers labelled, and the scores of a division."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.io import loadmat
from scipy.special import comb

from comparison import recordings

_REPOSITORIES = {
    "Time2State": ("Lab-ANT", "fccb11cd00d7f427e673c5237b19fce6adeee103"),
    "klcpd_code": ("OctoberChang", "b3a32ee4ce5a950cefa2319535d2b2f521e7176f"),
    "time-series-segmentation-benchmark": ("ermshaua", "e0c7a1f6cee6874e60cbacd3b8601f2de259606e"),
    "TCPD": ("alan-turing-institute", "83b3039b5c67eaf21a720e3eac4ffdade3fb421c"),
    "SKAB": ("waico", "b2c0d46c2971dcbfe71e26087b6d231998bb91c2"),
}
# The changes and the activities of CMU's subject 86, as Time2State labels them.
_MOTION = {
    "01": ([588, 1200, 2006, 2530, 3282, 4048], "0102032"),
    "02": ([1009, 1882, 2677, 3158, 4688, 5963, 7327, 8887, 9632], "0123405670"),
    "03": ([872, 1938, 2448, 3470, 4632, 5372, 6182, 7089], "012034560"),
    "07": ([1060, 1897, 2564, 3665, 4405, 5169, 5804, 6962, 7806], "0121234050"),
}


class Labelled(NamedTuple):
    """A recording (N, T), its changes by each annotator, and any known kinds of its stretches."""

    collection: str
    S: np.ndarray
    annotations: list[list[int]]
    kinds: str = ""

    @property
    def changes(self) -> int:
        """The median number of its changes."""
        return int(np.median([len(changes) for changes in self.annotations]))

    def covered(self, found: Any) -> float:
        """The covering by the changes that were ``found``, averaged over the annotators."""
        return float(np.mean([covering(true, found, self.S.shape[1]) for true in self.annotations]))


def _files() -> dict[str, Path]:
    files = {}
    for line in Path(__file__).with_name("labelled.sha256").read_text("utf-8").splitlines():
        checksum, name = line.split()
        repository, _, path = name.partition("/")
        owner, commit = _REPOSITORIES[repository]
        key = name if repository == "SKAB" else Path(name).stem
        files[key] = recordings.published(f"{owner}/{repository}", commit, path, checksum)
    return files


def labelled() -> Iterator[Labelled]:
    """The recordings that `labelled.sha256` lists."""
    files = _files()
    for trial, (changes, kinds) in _MOTION.items():
        yield Labelled("motion capture", np.loadtxt(files[f"amc_86_{trial}"]).T, [changes], kinds)
    for name in (name for name in files if files[name].suffix == ".mat"):
        found, collection = loadmat(files[name]), "HASC" if "hasc" in name else "bee dances"
        yield Labelled(collection, found["Y"].T, [np.flatnonzero(found["L"]).tolist()])
    for line in files["desc"].read_text("utf-8").splitlines():
        name, _, *cuts = line.split(",")
        if name in files:
            yield Labelled("TSSB", np.loadtxt(files[name])[None], [[int(cut) for cut in cuts]])
    for name, marks in json.loads(files["annotations"].read_bytes()).items():
        if name in files:
            series = [each["raw"] for each in json.loads(files[name].read_bytes())["series"]]
            yield Labelled("Turing", np.array(series, float), list(marks.values()))
    for name in (name for name in files if name.startswith("SKAB/")):
        table = pd.read_csv(files[name], sep=";", index_col=0)
        flips = 1 + np.flatnonzero(np.diff(table["anomaly"]))
        yield Labelled("SKAB", table.iloc[:, :8].to_numpy(float).T, [flips.tolist()])


def covering(true: Sequence[int], found: Any, T: int) -> float:
    """Each true stretch's best intersection over union with a found one, weighted by its length."""
    ours, theirs = np.unique([0, *true, T]), np.unique([0, *found, T])
    shared = np.minimum(ours[1:, None], theirs[1:]) - np.maximum(ours[:-1, None], theirs[:-1])
    union = np.diff(ours)[:, None] + np.diff(theirs) - shared
    return float(np.max(shared / union, axis=1) @ np.diff(ours) / T)


def adjusted_rand(one: np.ndarray, other: np.ndarray) -> float:
    """How far two numberings (T,) agree on which pairs belong together: 0 by chance, 1 at best."""
    table = np.zeros((one.max() + 1, other.max() + 1))
    np.add.at(table, (one, other), 1)
    both, rows, columns = (comb(each, 2).sum() for each in (table, table.sum(1), table.sum(0)))
    chance = rows * columns / comb(len(one), 2)
    return float((both - chance) / ((rows + columns) / 2 - chance))
