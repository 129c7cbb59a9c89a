"""The kinds of term that a formula can have, behind one interface."""
