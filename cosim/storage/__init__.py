"""Output folders: safe writing, format versions and opening. Every output goes through here."""
