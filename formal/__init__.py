"""Unbounded proofs about the exported Verilog."""

from .netlist import prepared_netlist
from .prover import list_properties, prove
from .results import ProofReport, PropertyInfo, PropertyResult

__all__ = ["ProofReport", "PropertyInfo", "PropertyResult", "list_properties", "prepared_netlist", "prove"]
