"""The rqt plugin: α and c, the node's parameters, its diagnostics and its log in one window."""
