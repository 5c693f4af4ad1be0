"""The `adaptive-odom` command: one module per subcommand."""
