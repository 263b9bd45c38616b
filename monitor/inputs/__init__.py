"""One tolerant table reader, and each kind of input file on top of it."""
