"""The numerical study of the ACQUIRE paper; see docs/study.md."""
