"""Formulas and conditions that users write as text. They are parsed, and never run as code."""
