"""Tables, laws, improvement scales, experience cells and mortality scenarios."""
