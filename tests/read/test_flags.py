import argparse
import inspect

from tvar_jax._command import flags
from tvar_jax._read import read


def test_every_keyword_of_read_has_its_flag():
    parser = argparse.ArgumentParser()
    flags.add_arguments(parser)
    parser.add_argument("--time-axis", type=int)
    parser.add_argument("--trial-axis")
    words = (
        "--variable u --sheet 2 --missing -9999 --missing off --time d --time h --series s "
        "--drop x --select level=500 --no-header --date-order dmy --timezone UTC --decimal , "
        "--encoding cp1251 --time-axis 0 --stream --table 1 --snapshots --duplicates mean "
        "--trial-axis run"
    )
    options = flags.options(parser.parse_args(words.split()))
    assert set(options) == set(inspect.signature(read).parameters) - {"path"}
    assert options["missing"] == ["-9999", "off"]
    assert options["select"] == {"level": "500"}
    assert options["header"] is False
    assert flags.options(parser.parse_args([])) == {}
