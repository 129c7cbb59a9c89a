"""Figures. Only this folder imports matplotlib, and only when one is drawn."""
