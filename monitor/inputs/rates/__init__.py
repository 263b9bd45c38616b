"""Life tables and improvement scales, from the layouts in which they are published."""
