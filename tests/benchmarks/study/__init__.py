"""The simulation study of Mehrotra and Maity (arXiv:2102.08877, section 5), for paper_tables.py and calibration.py."""
