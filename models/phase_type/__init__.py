"""Phase-type distributions and the ageing model built on them."""
