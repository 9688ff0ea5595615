//! Internal to `epoc`: A simulated ePoC server and ePDT network, for testing terminals.
