"""Step one: the M-estimator of the wavelet variance, and the moments it gives."""
