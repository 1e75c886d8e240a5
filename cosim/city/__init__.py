"""What stands still: streets, the map projection, buildings and mounts."""
