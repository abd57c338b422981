"""The lab procedures. The datasheet's rows are in `thresholds` and `delays`; the rest test behaviour."""
