"""From an OpenStreetMap extract to a scenario."""
