"""The model that judges a sensor by its neighbours."""
