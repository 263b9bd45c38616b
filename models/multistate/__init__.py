"""Markov models of transitions between states, and their moments."""
