"""Compares the working tree with the recorded results, and says what got worse."""
