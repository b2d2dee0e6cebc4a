"""A scenario at every combination of some keys' values. The command is in `study`, so that workers load no figures."""
