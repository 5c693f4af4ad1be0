"""The dense map: whole scans, less what moved."""
