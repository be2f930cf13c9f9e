"""Checkpoints: result files with a group /restart, whose layout docs/checkpoints.md states."""
