"""Measured data with known answers, beyond that of `tv.datasets`. Each is (series, times).

A file is looked for in the folder that TVAR_JAX_DATA names and in the cache, is downloaded from a
fixed commit if need be, and is checked by its SHA-256.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat

from tvar_jax.datasets import _files, _registry

BEAM_RATE = 800  # samples a second


def published(repository: str, commit: str, path: str, checksum: str, name: str = "") -> Path:
    """A file of a public repository, kept as `name` or else under trials/ and its own path."""
    name = name or f"trials/{repository.split('/')[1]}/{path}"
    return _files.retrieve(name, f"{_registry.HOST}/{repository}/{commit}/{path}", checksum)


def metro() -> np.ndarray:
    """Passengers at 80 Hangzhou metro stations, 108 slots a day (doi 10.5281/zenodo.3145403)."""
    path = published(
        "xinychen/transdim",
        "99a31275f12504f59b0c3d3debd50fea92b2e973",
        "datasets/Hangzhou-data-set/tensor.mat",
        "55891c7e102a8352f3c8022f79bc588ae77a68625a565d79ed8aaadbf8e9202d",
        name="traffic/hangzhou_metro.mat",
    )
    return loadmat(path)["tensor"].reshape(80, -1).astype(float)


def etth1() -> np.ndarray:
    """Six loads and the oil temperature of a transformer, hourly (Zhou et al. 2021)."""
    path = published(
        "zhouhaoyi/ETDataset",
        "1d16c8f4f943005d613b5bc962e9eeb06058cf07",
        "ETT-small/ETTh1.csv",
        "f18de3ad269cef59bb07b5438d79bb3042d3be49bdeecf01c1cd6d29695ee066",
    )
    return pd.read_csv(path, index_col="date").to_numpy().T


def tides() -> np.ndarray:
    """Honolulu's sea level in 2010, hourly, from the tests of UTide."""
    path = published(
        "wesleybowman/UTide",
        "8fabe121752bc317931472a10a42e306715106de",
        "tests/data/HNL2010.asc",
        "30c069bbf27c4a0a385aaf8f7570d9b01f8a46f50223bd6c1d8743dc6994aebe",
    )
    return np.loadtxt(path, usecols=1)[None]


def beam() -> np.ndarray:
    """The acceleration of a shaken beam (Chowdhury, Downey, Bakos and Conrad 2021)."""
    path = published(
        "High-Rate-SHM-Working-Group/Dataset-4-Univariate-signal-with-non-stationarity",
        "577933e013047c13147778849f20be701c5590a3",
        "data/data_I/test_3/data_set_3_downsampled_by_64.lvm",
        "b5d08737665f8e95a97084d6685986209c499f55efaa952bcea034c6113627dc",
    )
    return np.loadtxt(path, skiprows=23, usecols=3)[None]


def motion() -> np.ndarray:
    """Four channels of motion capture through ten stretches of exercise (CMU, subject 86)."""
    path = published(
        "Lab-ANT/Time2State",
        "fccb11cd00d7f427e673c5237b19fce6adeee103",
        "data/MoCap/4d/amc_86_07.4d",
        "f5a932dbc16cae0af3f293dcede18c56a2d885a0da8f5c7d45d3ed341096a992",
    )
    return np.loadtxt(path).T


def parking() -> np.ndarray:
    """Cars in 30 of Birmingham's car parks, 18 slots a day. Zero is a missing reading (UCI)."""
    path = published(
        "xinychen/transdim",
        "99a31275f12504f59b0c3d3debd50fea92b2e973",
        "datasets/Birmingham-data-set/tensor.mat",
        "ebb2e47871294cb143be3549d1f618062b5327b2da7251b1bdafc145880b5e4a",
        name="traffic/birmingham_parking.mat",
    )
    return loadmat(path)["tensor"].reshape(30, -1).astype(float)


def exchange() -> np.ndarray:
    """The exchange rates of eight currencies, daily (Lai et al. 2018)."""
    path = published(
        "laiguokun/multivariate-time-series-data",
        "7f402f185cc2435b5e66aed13a3b560ed142e023",
        "exchange_rate/exchange_rate.txt.gz",
        "6a4fbb561dcdee43f071a83badbeec9223a335552278348656738b556f1c2e9d",
    )
    return np.loadtxt(path, delimiter=",").T


def illness() -> np.ndarray:
    """Seven weekly series on influenza-like illness in the United States, from its CDC."""
    path = published(
        "Bolism233/CS436-Final-Project",
        "36f185d6f7295248e1aed02cccdcf4c0473cfeb9",
        "dataset/illness/national_illness_old.csv",
        "8594cecb98c6f2f9dc014eca11c4d5d1e38ad5ce6ed0592d4abe65b146fce395",
    )
    return pd.read_csv(path, index_col="date").to_numpy(float).T


def influenza() -> np.ndarray:
    """Weekly influenza cases in ten regions of the United States (Deng et al. 2020)."""
    path = published(
        "amy-deng/colagnn",
        "7da87d6dad05d38f914aae9224b4814743d5584e",
        "data/region785.txt",
        "f6e7fdf21423dc5d43ef82cbde95eca5609c723973cb4aa4dd157de5b149a6cc",
    )
    return np.loadtxt(path, delimiter=",").T
