"""The parts of the report that every study shares. Each module has one function, `findings`."""
