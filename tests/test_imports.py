"""Work on arrays does not wait for the libraries that only labels and figures need."""

import subprocess
import sys

PROGRAM = """
import sys, numpy, tvar_jax
from tvar_jax._labels import layout_from_arrays, layout_to_arrays, match, unwrap

def report(step):
    print(step, *{"matplotlib", "pandas", "xarray", "dask"} & set(sys.modules))

numpy.save("a.npy", numpy.random.default_rng(0).random((3, 9)))
data = tvar_jax.read("a.npy", missing=0)
report("read")
layout = layout_from_arrays(layout_to_arrays(unwrap(numpy.ones((40, 50)))[1]))
match(layout, numpy.ones(40)), layout.weights(numpy.ones(40)), layout.describe(0, 0)
report("labelled")
tvar_jax.fit(data, 1)
report("fitted")
"""


def test_reading_labelling_and_fitting_an_array_load_no_heavy_package(tmp_path):
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, text=True)
    assert printed.splitlines() == ["read", "labelled", "fitted"]
