"""The numerical method: no files, frames or plots."""
