"""One phase vector shared by the links that the panel serves together."""
