"""The experiments of Dong, Hintermüller and Papafitsoros, run with the public interface.

"Quantitative Magnetic Resonance Imaging: From Fingerprinting to Integrated Physics-Based Models",
section 5.
"""

from blochfit.paper.reproduction import PAGE, reproduce

__all__ = ["PAGE", "reproduce"]
