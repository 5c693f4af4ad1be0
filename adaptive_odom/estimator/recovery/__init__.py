"""Judging a fit, and the searches for a better one."""
