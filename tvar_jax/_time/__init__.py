"""Time labels: one parser and one set of calendars, for files and containers alike."""

from tvar_jax._time.cf import from_units, has_time_units
from tvar_jax._time.clock import clock_of, from_counts, show, to_counts
from tvar_jax._time.digits import from_digits, from_dotted_months
from tvar_jax._time.indexes import is_dates
from tvar_jax._time.stamps import is_clock, looks_like_time, month_number
from tvar_jax._time.timeline import Timeline, regularise
from tvar_jax._time.written import UnreadTime, from_text

__all__ = [
    "Timeline",
    "UnreadTime",
    "clock_of",
    "from_counts",
    "from_digits",
    "from_dotted_months",
    "from_text",
    "from_units",
    "has_time_units",
    "is_clock",
    "is_dates",
    "looks_like_time",
    "month_number",
    "regularise",
    "show",
    "to_counts",
]
