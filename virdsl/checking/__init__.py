"""Test generated code against the graph's own log joint. Nothing here reads the analyzer."""

from virdsl.checking.check import check_model
from virdsl.checking.report import Report

__all__ = ["Report", "check_model"]
