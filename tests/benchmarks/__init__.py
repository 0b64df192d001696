"""Benchmarks beside their peers. Run: python -m tests.benchmarks [GROUP...]"""
