"""The map node: loop closure or localisation, in a process of its own."""
