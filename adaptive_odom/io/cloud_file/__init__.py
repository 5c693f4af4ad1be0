"""Files that hold one cloud each: scans and maps."""
