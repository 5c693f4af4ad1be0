"""The registration of clouds that loops and localisation share."""
