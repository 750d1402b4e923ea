"""The errors of the release, commit ba51c20, which later versions must stay close to."""

from comparison.tables import OURS, Row

_ALLOWED = 1.1
# From its results/compare/tables.json. The operators' are over seeds 100 to 109.
_ERRORS = {
    "regimes, switching": 0.09462,
    "drift, smooth": 0.124,
    "TVART smooth, N=1000": 0.03241,
    "TVART switching, N=4000, penalty 0.01, ridge 0.015": 0.1033,
    "TVART switching, N=4000": 0.1134,
    "TVART switching, N=4000, the wrong choice: smooth": 2.097,
    "regimes, the wrong choice: smooth": 0.1597,
    "drift, the wrong choice: switching": 0.14,
    "regimes, noise 1.0": 0.256,
    "drift, noise 1.0": 0.3689,
    "regimes, N=20, T=240": 0.2195,
    "drift, N=20, T=240": 0.247,
    "constant, switching": 0.06286,
    "constant, smooth": 0.06286,
    "regimes, auto": 0.09556,
    "drift, auto": 0.1242,
    "TVART smooth, N=1000, auto": 0.03378,
    "TVART switching, N=4000, auto": 0.1132,
    "regimes, noise 1.0, auto": 0.2568,
    "drift, noise 1.0, auto": 0.369,
    "regimes, N=20, T=240, auto": 0.2184,
    "drift, N=20, T=240, auto": 0.2519,
    "constant, auto": 0.06319,
    "taxi pickups, 2020–21 from 2012–19": 0.1029,
    "taxi pickups, 2018–19 from 2012–17": 0.08769,
    "Hangzhou metro, last 5 days from 20": 0.1233,
}


def held_to_release(row: Row) -> Row:
    """The row, with the further target that our error is at most a tenth above the release's."""
    released = _ERRORS[row.task]
    target = "; ".join(filter(None, [row.target, f"≤ {_ALLOWED} × the release's {released:.3g}"]))
    met = (row.met is None or row.met) and row.values[OURS] <= _ALLOWED * released
    return row._replace(target=target, met=bool(met))
