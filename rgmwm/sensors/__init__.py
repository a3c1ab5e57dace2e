"""From the log of an inertial sensor to its noise parameters."""
