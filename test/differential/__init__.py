"""Compares icsimp's verdicts with brute force, on random rules, data and changes. README.md explains how."""
