"""Tests in which each person counts once."""
