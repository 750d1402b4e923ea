"""From the user's numbers to the solver's: sentinels, land, centring, weights and gaps."""
