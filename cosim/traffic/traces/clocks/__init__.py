"""How traces write times, and what their stamps show."""
