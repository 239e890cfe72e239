"""Records in time: screening, the state-space model and its search, and honest scores."""
