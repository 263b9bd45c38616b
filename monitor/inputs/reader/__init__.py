"""The parts of the one table reader. Its interface is `monitor.inputs.table`."""
