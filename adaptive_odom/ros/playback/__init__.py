"""Plays recordings to the node, and runs the node apart from any robot for the demo."""
