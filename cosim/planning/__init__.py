"""Servers and panels for a city, by the street model.

In the order of the work: `city` reads what stands still and `traffic` what moves, `case` cuts the
two into the optimizer's scene, `plan` chooses and assigns, `summary` makes the result of that, and
`folder` writes it and opens it again.
"""
