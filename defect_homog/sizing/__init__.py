"""Estimates of time and memory, for choosing an engine and sizing a job. No solver is loaded here.

The constants were fitted on one core of the machine in docs/performance.md. Only their ratios pick the engine.
"""
