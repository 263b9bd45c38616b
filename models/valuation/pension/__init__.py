"""The profit test of a pension fund on the ageing model (Govorun, 2013, chapters 4 to 6)."""
