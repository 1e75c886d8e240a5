"""From snapshots to instances on the road grid."""
