"""Loop closure, localisation and dense maps, measured."""
