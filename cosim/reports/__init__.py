"""Folders, tables, figures and pages."""
