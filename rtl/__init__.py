"""The controller in Amaranth, its timing plan, and its Verilog export."""

from .planner import plan_timing
from .ports import Port, controller_ports
from .protector import Protector
from .timing import Count, Plan

__all__ = ["Count", "Plan", "Port", "Protector", "controller_ports", "plan_timing"]
