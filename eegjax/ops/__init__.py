"""This package holds the numerical primitives ("ops") as pure functions. Only it knows the hardware.

An op may have several forms, which compute the same result in ways that suit different devices (see `forms.py`).
"""
