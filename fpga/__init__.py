"""The controller on an iCE40: its area, board tops and bitstreams, the serial link, and a virtual board."""
